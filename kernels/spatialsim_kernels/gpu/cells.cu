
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
            const double own = shared[threadIdx.x], other = shared[threadIdx.x + half]; \
            shared[threadIdx.x] = (takes_highest) ? fmax(own, other) : own + other; \
        } \
    } \
    __syncthreads(); \
    (value) = shared[0]; \
    __syncthreads(); \
} while (0)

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

__device__ inline index_t slot_of(const Rows& rows, index_t triangle, index_t cell) {
    const word_t* cells = rows.cell + rows.first_page[triangle] * LANES;
    for (index_t slot = 0; slot < rows.filled[triangle]; ++slot)
        if (cells[slot] == cell) return slot;
    return -1;
}

extern "C" __global__ void balance_patches(index_t items, Grid grid) {
    const index_t triangle = thread_number();
    if (triangle >= items) return;
    double totals[3] = {0, 0, 0};
    for (index_t cell = 0; cell < grid.cells[triangle]; ++cell) {
        const Shares shares = cell_shares(grid, triangle, cell);
        for (int corner = 0; corner < 3; ++corner) totals[corner] += shares.of[corner];
    }
    const double third = grid.cells[triangle] * grid.corner_areas[3 * triangle] / 3;
    for (int corner = 0; corner < 3; ++corner)
        grid.corner_areas[3 * triangle + corner] *= third / totals[corner];
}

extern "C" __global__ void read_cells(
    index_t items, Grid grid, Rows rows, const index_t* named, const real* density, index_t layers,
    double* found)
{
    const index_t item = thread_number(), values = grid.species * grid.sizes;
    if (item >= items) return;
    const index_t triangle = named[2 * item], cell = named[2 * item + 1];
    const Shares shares = cell_shares(grid, triangle, cell);
    double* own = found + item * layers * values;
    for (index_t value = 0; value < layers * values; ++value) {
        double numbers = 0;
        for (int corner = 0; corner < 3; ++corner)
            numbers += shares.of[corner] * density[value * grid.nodes + grid.corners[3 * triangle + corner]];
        own[value] = numbers;
    }
    if (!has_row(grid, rows, triangle, cell)) return;
    const index_t slot = slot_of(rows, triangle, cell), page = rows.first_page[triangle] + slot / LANES;
    for (index_t value = 0; value < values; ++value)
        own[value] = numbers_of(grid, rows, page, value)[slot % LANES];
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
