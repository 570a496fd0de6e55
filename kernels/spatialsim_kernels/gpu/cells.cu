
// A single cell: its random numbers, its share of the nodes, and its row if it has one.
// layout.py describes the arrays, and the package `reference` states what each kernel computes.

#define ALL_LANES 0xFFFFFFFFu
#define FOR_THREADS(i, count) for (index_t i = threadIdx.x; i < (count); i += blockDim.x)

// Sum (or take the highest of) one double from each thread, in a fixed order, for all to read.
#define REDUCE(value, takes_highest) do { \
    shared[threadIdx.x] = (value); \
    for (unsigned half = blockDim.x / 2; half > 0; half /= 2) { \
        __syncthreads(); \
        if (threadIdx.x < half) { \
            const double first = shared[threadIdx.x], other = shared[threadIdx.x + half]; \
            shared[threadIdx.x] = (takes_highest) ? fmax(first, other) : first + other; \
        } \
    } \
    __syncthreads(); \
    (value) = shared[0]; \
    __syncthreads(); \
} while (0)

#define LANES_BELOW ((1u << threadIdx.x) - 1)

struct Shares { double of[3]; };

__device__ inline index_t thread_number() { return (index_t)blockIdx.x * blockDim.x + threadIdx.x; }

__device__ inline index_t pages_of(const Rows& rows, index_t triangle) {
    return (rows.filled[triangle] + LANES - 1) / LANES;
}

// Where a page's marks, a corner's shares, a value (species * sizes + size) and a plane begin.
__device__ inline word_t* marks_of(const Rows& rows, index_t page) {
    return rows.marks + page * (LEVELS + 1);
}

__device__ inline real* shares_of(const Rows& rows, index_t page, int corner) {
    return rows.shares + (page * 3 + corner) * LANES;
}

__device__ inline real* numbers_of(const Grid& grid, const Rows& rows, index_t page, index_t value) {
    return rows.numbers + (page * grid.species * grid.sizes + value) * LANES;
}

__device__ inline real* values_of(const Rows& rows, index_t plane, index_t page) {
    return rows.values + (plane * rows.pages + page) * LANES;
}

__device__ inline bits_t stream(bits_t key, index_t number) {
    bits_t bits = key + (bits_t)number * 0x9E3779B97F4A7C15ull;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ull;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBull;
    return bits ^ (bits >> 31);
}

__device__ inline double uniform(bits_t key, index_t number) {
    return ((index_t)(stream(key, number) >> 12) + 0.5) / 4503599627370496.0;
}

__device__ inline real lane_uniform(bits_t key, index_t page, int lane) {
    word_t bits = (word_t)key + (word_t)page * LANES + lane;
    bits = (bits ^ (bits >> 16)) * 0x21F0AAADu;
    bits = ((bits ^ (bits >> 15)) + (word_t)(key >> 32)) * 0x735A2D97u;
    bits = (bits ^ (bits >> 15)) * 0x2C1B3C6Du;
    return (real)(int)(bits >> 1 | 1) / (real)2147483648.0;
}

__device__ inline Shares cell_shares(const Grid& grid, index_t triangle, index_t cell) {
    const double side = sqrt((double)grid.cells[triangle]);
    const index_t last = (index_t)(side + 0.5) - 1, whole = (index_t)sqrt((double)cell);
    const index_t strip = whole < last ? whole : last, before = strip * strip;
    const index_t across = strip == last ? grid.cells[triangle] - before : 2 * strip + 1;
    const double outer = strip < last ? strip + 1.0 : side;
    const double distance = 2 * (outer * outer * outer - before * strip) / (3 * across * side);
    const double sideways = (cell - before + 0.5) / across, exponent = grid.patch_exponent;
    double patch = 1;
    if (exponent > 0) {
        const double draw = uniform(grid.patch_key, grid.first_cell[triangle] + cell);
        patch = fmax((1 + exponent) * pow(draw, exponent), 1e-9);
    }
    const double* areas = grid.corner_areas + 3 * triangle;
    return {{patch * areas[0] * (1 - distance), patch * areas[1] * distance * (1 - sideways),
             patch * areas[2] * distance * sideways}};
}

__device__ inline bool has_row(const Grid& grid, const Rows& rows, index_t triangle, index_t cell) {
    const index_t number = grid.first_cell[triangle] + cell;
    return rows.filled[triangle] > 0 && (rows.has_row[number / 32] >> number % 32 & 1);
}

// A warp takes a triangle.
extern "C" __global__ void balance_patches(index_t items, Grid grid) {
    extern __shared__ double shared[];
    const index_t triangle = blockIdx.x;
    const double third = grid.cells[triangle] * grid.corner_areas[3 * triangle] / 3;
    double totals[3] = {0, 0, 0};
    FOR_THREADS(cell, grid.cells[triangle]) {
        const Shares shares = cell_shares(grid, triangle, cell);
        for (int corner = 0; corner < 3; ++corner) totals[corner] += shares.of[corner];
    }
    for (int corner = 0; corner < 3; ++corner) {
        REDUCE(totals[corner], false);
        if (threadIdx.x == 0) grid.corner_areas[3 * triangle + corner] *= third / totals[corner];
    }
}

// They are evenly spread through a triangle's cells.
__device__ inline index_t sampled_cell(index_t cells, index_t sample) {
    return (2 * sample + 1) * cells / (2 * (cells < SAMPLES ? cells : SAMPLES));
}

extern "C" __global__ void sample_cells(index_t items, Grid grid) {
    const index_t triangle = thread_number();
    for (index_t sample = 0; triangle < items && sample < SAMPLES && sample < grid.cells[triangle]; ++sample) {
        const Shares shares = cell_shares(grid, triangle, sampled_cell(grid.cells[triangle], sample));
        for (int corner = 0; corner < 3; ++corner)
            grid.sampled_shares[(triangle * SAMPLES + sample) * 3 + corner] = shares.of[corner];
    }
}

// A warp takes a cell, and searches its triangle's rows for it.
extern "C" __global__ void read_cells(
    index_t items, Grid grid, Rows rows, const index_t* named, const real* density, index_t layers,
    double* found)
{
    extern __shared__ double shared[];
    const index_t triangle = named[2 * blockIdx.x], cell = named[2 * blockIdx.x + 1];
    const index_t values = grid.species * grid.sizes, first = rows.first_page[triangle];
    double own_slot = -1;
    FOR_THREADS(slot, has_row(grid, rows, triangle, cell) ? rows.filled[triangle] : 0)
        if (rows.cell[first * LANES + slot] == cell) own_slot = slot;
    REDUCE(own_slot, true);
    const index_t slot = (index_t)own_slot;
    const Shares shares = cell_shares(grid, triangle, cell);
    FOR_THREADS(value, layers * values) {
        double numbers = 0;
        for (int corner = 0; corner < 3; ++corner)
            numbers += shares.of[corner] * density[value * grid.nodes + grid.corners[3 * triangle + corner]];
        if (slot >= 0 && value < values) numbers = numbers_of(grid, rows, first + slot / LANES, value)[slot % LANES];
        found[blockIdx.x * layers * values + value] = numbers;
    }
}

extern "C" __global__ void move_rows(
    index_t items, Grid grid, Rows old, Rows fresh, index_t planes, index_t in_place)
{
    const index_t from = old.first_page[blockIdx.x], to = fresh.first_page[blockIdx.x];
    const index_t pages = in_place && from == to ? 0 : pages_of(old, blockIdx.x);
    FOR_THREADS(i, pages * grid.species * grid.sizes * LANES)
        numbers_of(grid, fresh, to, 0)[i] = numbers_of(grid, old, from, 0)[i];
    FOR_THREADS(i, pages * 3 * LANES) shares_of(fresh, to, 0)[i] = shares_of(old, from, 0)[i];
    FOR_THREADS(i, pages * (LEVELS + 1)) marks_of(fresh, to)[i] = marks_of(old, from)[i];
    FOR_THREADS(i, pages * LANES) {
        fresh.cell[to * LANES + i] = old.cell[from * LANES + i];
        for (index_t plane = 0; plane < planes; ++plane)
            values_of(fresh, plane, to)[i] = values_of(old, plane, from)[i];
    }
}
