// The GPU kernels. rows.py describes the arrays, and reference.py states what each kernel computes.
// The host defines REAL (float or double), LANES, AREA, BAND, RECRUITED_LAYERS and NEGLIGIBLE.
// There are no atomic sums, so a run gives the same bytes every time.

typedef REAL real;
typedef long long index_t;

// Where (species, size) of a row lies in an array [page, species, size, lane].
__device__ inline index_t at(index_t row, int species, int sizes, int s, int size) {
    return ((row / LANES * species + s) * sizes + size) * LANES + row % LANES;
}

__device__ inline index_t geometry_at(index_t row, int part) { return at(row, 1, 4, 0, part); }

__device__ inline index_t thread_number() { return (index_t)blockIdx.x * blockDim.x + threadIdx.x; }

// A block takes a run of pages of one species (blockIdx.y). threadIdx.x is the lane, so a warp
// reads and writes 32 neighbouring values; threadIdx.y strides over the sizes.
extern "C" __global__ void advance(
    real* density, const real* geometry, const int* links, const real* growth, const int* spans,
    const real* recruit_sizes, const real* survival, const real* recruits, double* deaths,
    int pages, int node_pages, int fixed_pages, int pages_per_block, int sizes, int width)
{
    extern __shared__ double shared[];
    const int threads = blockDim.x * blockDim.y, thread = threadIdx.y * LANES + threadIdx.x;
    double* dead = shared;                      // [thread]
    real* alive = (real*)(dead + threads);      // [size, lane]
    real* matrix = alive + sizes * LANES;       // [size, width]

    const int lane = threadIdx.x, s = blockIdx.y, species = gridDim.y;
    const int start = blockIdx.x * pages_per_block;
    const int stop = start + pages_per_block < pages ? start + pages_per_block : pages;
    int loaded = -1;
    double died = 0;
    for (int page = start; page < stop; ++page) {
        const int band = links[page * 4 + BAND];
        const int table = (band * species + s) * sizes;
        if (band != loaded) {
            for (int i = thread; i < sizes * width; i += threads) matrix[i] = growth[table * width + i];
            loaded = band;
        }
        // A node is a cell with all its weight on itself.
        const index_t row = (index_t)page * LANES + lane;
        const bool is_node = page < fixed_pages;
        const int own = page % node_pages * LANES + lane;
        const int a = is_node ? own : links[page * 4];
        const int b = is_node ? own : links[page * 4 + 1];
        const int c = is_node ? own : links[page * 4 + 2];
        const real u = is_node ? 1 : geometry[geometry_at(row, 0)];
        const real v = is_node ? 0 : geometry[geometry_at(row, 1)];
        const real w = is_node ? 0 : geometry[geometry_at(row, 2)];

        real lost = 0;
        for (int size = threadIdx.y; size < sizes; size += blockDim.y) {
            const real before = density[at(row, species, sizes, s, size)];
            const real after = before * (u * survival[at(a, species, sizes, s, size)]
                                       + v * survival[at(b, species, sizes, s, size)]
                                       + w * survival[at(c, species, sizes, s, size)]);
            lost += before - after;
            alive[size * LANES + lane] = after;
        }
        died += (double)(lost * geometry[geometry_at(row, AREA)]);
        __syncthreads();

        real arriving = 0;
        if (!is_node || page < RECRUITED_LAYERS * node_pages)
            arriving = u * recruits[at(a, species, 1, s, 0)] + v * recruits[at(b, species, 1, s, 0)]
                     + w * recruits[at(c, species, 1, s, 0)];
        for (int size = threadIdx.y; size < sizes; size += blockDim.y) {
            const int first = spans[(table + size) * 2], count = spans[(table + size) * 2 + 1];
            real grown = arriving * recruit_sizes[s * sizes + size];
            for (int i = 0; i < count; ++i)
                grown += alive[(first + i) * LANES + lane] * matrix[size * width + i];
            density[at(row, species, sizes, s, size)] = grown < (real)NEGLIGIBLE ? 0 : grown;
        }
        __syncthreads();
    }

    dead[thread] = died;
    for (int half = threads / 2; half > 0; half /= 2) {
        __syncthreads();
        if (thread < half) dead[thread] += dead[thread + half];
    }
    if (thread == 0) deaths[blockIdx.x * species + s] = dead[0];
}

// One thread for each new row. A triangle's new rows are neighbouring lanes.
extern "C" __global__ void interpolate(
    real* density, real* geometry, const int* links, const index_t* rows, const real* fresh,
    index_t count, int species, int sizes)
{
    const index_t n = thread_number();
    if (n >= count) return;
    const index_t row = rows[n];
    const int* nodes = links + row / LANES * 4;
    for (int part = 0; part < 4; ++part) geometry[geometry_at(row, part)] = fresh[n * 4 + part];
    for (int s = 0; s < species; ++s)
        for (int size = 0; size < sizes; ++size) {
            real value = 0;
            for (int corner = 0; corner < 3; ++corner)
                value += fresh[n * 4 + corner] * density[at(nodes[corner], species, sizes, s, size)];
            density[at(row, species, sizes, s, size)] = value;
        }
}

__device__ inline void sum_row(
    const real* density, const real* geometry, const real* weights, real* out,
    index_t row, index_t count, int sums, int species, int sizes)
{
    const index_t first = at(row, species, sizes, 0, 0);
    for (int n = 0; n < sums; ++n) {
        double value = 0;
        for (int i = 0; i < species * sizes; ++i) {
            const real weight = weights[n * species * sizes + i];
            if (weight != 0) value += weight * density[first + i * LANES];
        }
        out[n * count] = (real)(value * geometry[geometry_at(row, AREA)]);
    }
}

// One thread for each cell row.
extern "C" __global__ void row_sums(
    const real* density, const real* geometry, const real* weights, real* out,
    index_t first_row, index_t count, int sums, int species, int sizes)
{
    const index_t n = thread_number();
    if (n < count)
        sum_row(density, geometry, weights, out + n, first_row + n, count, sums, species, sizes);
}

// One thread for each towed row.
extern "C" __global__ void tow(
    real* density, const real* geometry, const index_t* rows, const real* escape,
    const real* weights, real* out, index_t count, int sums, int species, int sizes)
{
    const index_t n = thread_number();
    if (n >= count) return;
    const index_t first = at(rows[n], species, sizes, 0, 0);
    for (int i = 0; i < species * sizes; ++i)
        if (escape[i] != 1) density[first + i * LANES] *= escape[i];
    sum_row(density, geometry, weights, out + n, rows[n], count, sums, species, sizes);
}

// One thread for each run and (species, size). A run is a stretch of items in one triangle, and an
// item is `span` rows from `items[i]`: one towed row, or a page. Writes [run, corner, species, size].
extern "C" __global__ void corner_sums(
    const real* density, const real* geometry, const index_t* items, const index_t* run_starts,
    double* out, index_t runs, int span, int species, int sizes)
{
    const int values = species * sizes;
    const index_t run = thread_number() / values;
    const int value = thread_number() % values;
    if (run >= runs) return;
    double a = 0, b = 0, c = 0;
    for (index_t i = run_starts[run]; i < run_starts[run + 1]; ++i)
        for (index_t row = items[i]; row < items[i] + span; ++row) {
            const double numbers = (double)geometry[geometry_at(row, AREA)]
                                 * density[at(row, 1, values, 0, value)];
            a += numbers * geometry[geometry_at(row, 0)];
            b += numbers * geometry[geometry_at(row, 1)];
            c += numbers * geometry[geometry_at(row, 2)];
        }
    out[(run * 3 + 0) * values + value] = a;
    out[(run * 3 + 1) * values + value] = b;
    out[(run * 3 + 2) * values + value] = c;
}

// One thread for each node and (species, size): adds up the corners that are that node.
extern "C" __global__ void gather_corners(
    const double* corners, const index_t* order, const index_t* node_starts, double* out,
    index_t nodes, int values)
{
    const index_t node = thread_number() / values;
    const int value = thread_number() % values;
    if (node >= nodes) return;
    double sum = 0;
    for (index_t i = node_starts[node]; i < node_starts[node + 1]; ++i)
        sum += corners[order[i] * values + value];
    out[node * values + value] = sum;
}
