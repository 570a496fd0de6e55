
// The kernels that follow the nodes.

extern "C" __global__ void uniforms(
    index_t items, index_t key, index_t first, index_t count, index_t pages, real* found)
{
    const bits_t own = stream(key, first + blockIdx.x);
    for (index_t page = 0; page < pages; ++page)
        for (index_t half = 0; half < 2; ++half)
            found[((half * count + blockIdx.x) * pages + page) * LANES + threadIdx.x] =
                lane_uniform(own, 2 * page + half, threadIdx.x);
}

// A block takes one field. Each unknown in turn is taken from all that depend on it, at once.
extern "C" __global__ void solve(
    index_t items, Triangular factors, const real* noise, double* work, double* fields)
{
    const index_t size = factors.size;
    double* x = work + blockIdx.x * size;
    FOR_THREADS(j, size) x[j] = factors.scale[factors.order[j]] * noise[blockIdx.x * size + factors.order[j]];
    for (index_t j = 0; j < size; ++j) {
        __syncthreads();
        const index_t first = factors.column_starts[j];
        FOR_THREADS(i, factors.column_starts[j + 1] - first)
            x[factors.column_rows[first + i]] -= factors.column_values[first + i] * x[j];
    }
    __syncthreads();
    FOR_THREADS(j, size) x[j] /= factors.diagonal[j];
    for (index_t j = size - 1; j >= 0; --j) {
        __syncthreads();
        const index_t first = factors.row_starts[j];
        FOR_THREADS(i, factors.row_starts[j + 1] - first)
            x[factors.row_columns[first + i]] -= factors.row_values[first + i] * x[j];
    }
    __syncthreads();
    FOR_THREADS(i, factors.wanted_count) fields[blockIdx.x * factors.wanted_count + i] = x[factors.wanted[i]];
}

// A block takes 32 nodes of one layer.
extern "C" __global__ void advance_nodes(
    index_t items, Grid grid, Rates rates, const index_t* page_bands, real* density)
{
    extern __shared__ double shared[];
    real* alive = (real*)shared;
    const index_t layer = blockIdx.x / (grid.nodes / LANES), page = blockIdx.x % (grid.nodes / LANES);
    const index_t lane = threadIdx.x % LANES, node = page * LANES + lane;
    for (index_t s = 0; s < grid.species; ++s) {
        real* own = density + (layer * grid.species + s) * grid.sizes * grid.nodes + node;
        FOR_THREADS(i, grid.sizes * LANES)
            alive[i] = own[i / LANES * grid.nodes] * survival_of(grid, rates, s, i / LANES)[node];
        __syncthreads();
        const real recruits = layer < RECRUITED_LAYERS ? rates.recruits[s * grid.nodes + node] : 0;
        FOR_THREADS(i, grid.sizes * LANES)
            own[i / LANES * grid.nodes] = grown(grid, rates, page_bands[page], s, i / LANES, alive + lane, recruits);
        __syncthreads();
    }
}

extern "C" __global__ void gather(
    index_t items, Grid grid, double* by_corner, index_t values, index_t clear, double* sums)
{
    const index_t node = blockIdx.x;
    FOR_THREADS(value, values) {
        double sum = 0;
        for (index_t entry = grid.node_starts[node]; entry < grid.node_starts[node + 1]; ++entry) {
            sum += by_corner[grid.node_corners[entry] * values + value];
            if (clear) by_corner[grid.node_corners[entry] * values + value] = 0;
        }
        sums[value * grid.nodes + node] = sum;
    }
}

extern "C" __global__ void sum_runs(
    index_t items, const real* density, const double* areas, index_t area_rows, const index_t* starts,
    index_t runs, double* sums)
{
    extern __shared__ double shared[];
    const real* own = density + blockIdx.x * starts[runs];
    const double* area = areas + blockIdx.x % area_rows * starts[runs];
    for (index_t run = 0; run < runs; ++run) {
        double sum = 0;
        FOR_THREADS(i, starts[run + 1] - starts[run]) sum += own[starts[run] + i] * area[starts[run] + i];
        REDUCE(sum, false);
        if (threadIdx.x == 0) sums[blockIdx.x * runs + run] = sum;
    }
}

__device__ inline void value_node(
    const Grid& grid, const Valuation& valuation, const real* density, index_t node)
{
    const index_t values = grid.species * grid.sizes;
    for (index_t n = 0; n < valuation.sums; ++n) {
        double sum = 0;
        for (index_t value = 0; value < values; ++value)
            sum += (double)valuation.weights[n * LEVELS * values + value] * density[value * grid.nodes + node];
        valuation.at_nodes[n * grid.nodes + node] = sum;
    }
}

extern "C" __global__ void value_nodes(index_t items, Grid grid, Valuation valuation, const real* density) {
    if (thread_number() < items) value_node(grid, valuation, density, thread_number());
}

extern "C" __global__ void spread_tows(
    index_t items, Grid grid, Rows rows, Kill kill, Valuation valuation, real* density,
    const double* node_area)
{
    const index_t node = thread_number(), values = grid.species * grid.sizes;
    if (node >= items) return;
    double towed = 0;
    index_t corner = 0;
    for (index_t entry = grid.node_starts[node]; entry < grid.node_starts[node + 1]; ++entry) {
        corner = grid.node_corners[entry];
        towed += rows.taken[corner];
        rows.taken[corner] = 0;
    }
    if (towed <= 0) return;
    const double share = fmin(towed / node_area[node], 1.0);
    for (index_t value = 0; value < values; ++value)
        if (kill.harms[value / grid.sizes]) {
            kill.met[corner * values + value] += towed * density[value * grid.nodes + node];
            density[value * grid.nodes + node] *= 1 - share * kill.killed[value];
        }
    value_node(grid, valuation, density, node);
}
