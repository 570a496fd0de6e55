
// The kernels that follow the nodes.

// A warp takes one page of one draw.
extern "C" __global__ void uniforms(
    index_t items, index_t key, index_t first, index_t count, index_t pages, real* found)
{
    const index_t draw = blockIdx.x / pages, page = blockIdx.x % pages;
    for (index_t half = 0; half < 2; ++half)
        found[((half * count + draw) * pages + page) * LANES + threadIdx.x] =
            lane_uniform(stream(key, first + draw), 2 * page + half, threadIdx.x);
}

// A warp takes one row of a sparse product, for one of the vectors [draw, length].
extern "C" __global__ void multiply(
    index_t items, Product product, const double* source, double* target, index_t source_length,
    index_t target_length)
{
    extern __shared__ double shared[];
    const index_t draw = blockIdx.x / product.row_count, row = blockIdx.x % product.row_count;
    const index_t first = product.starts[row];
    double sum = 0;
    FOR_THREADS(i, product.starts[row + 1] - first)
        sum += product.values[first + i] * source[draw * source_length + product.columns[first + i]];
    REDUCE(sum, false);
    if (threadIdx.x == 0) target[draw * target_length + product.targets[row]] = sum;
}

// A block takes 32 nodes of one layer.
extern "C" __global__ void advance_nodes(
    index_t items, Grid grid, Rates rates, real* density)
{
    extern __shared__ double shared[];
    real* alive = (real*)shared;
    const index_t layer = blockIdx.x / (grid.nodes / LANES), page = blockIdx.x % (grid.nodes / LANES);
    const index_t lane = threadIdx.x % LANES, node = page * LANES + lane;
    for (index_t s = 0; s < grid.species; ++s) {
        real* at_node = density + (layer * grid.species + s) * grid.sizes * grid.nodes + node;
        FOR_THREADS(i, grid.sizes * LANES)
            alive[i] = at_node[i / LANES * grid.nodes] * survival_of(grid, rates, s, i / LANES)[node];
        __syncthreads();
        const real recruits = layer < RECRUITED_LAYERS ? rates.recruits[s * grid.nodes + node] : 0;
        const real pace = rates.is_slowed ? rates.pace[s * grid.nodes + node] : 1;
        FOR_THREADS(i, grid.sizes * LANES)
            at_node[i / LANES * grid.nodes] =
                grown(grid, rates, grid.page_bands[page], s, i / LANES, alive + lane, recruits, pace);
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

// A warp takes one run of one row.
extern "C" __global__ void sum_runs(
    index_t items, const real* density, const double* areas, index_t area_rows, const index_t* starts,
    index_t runs, double* sums)
{
    extern __shared__ double shared[];
    const index_t row = blockIdx.x / runs, run = blockIdx.x % runs, nodes = starts[runs];
    const real* in_run = density + row * nodes + starts[run];
    const double* area = areas + row % area_rows * nodes + starts[run];
    double sum = 0;
    FOR_THREADS(i, starts[run + 1] - starts[run]) sum += in_run[i] * area[i];
    REDUCE(sum, false);
    if (threadIdx.x == 0) sums[blockIdx.x] = sum;
}

__device__ inline void value_node(
    const Grid& grid, const Valuation& valuation, const real* density, index_t node)
{
    const index_t values = grid.species * grid.sizes;
    const index_t first_sum = grid.page_bands[node / LANES] * valuation.by_band * valuation.sums;
    for (index_t n = 0; n < valuation.sums; ++n) {
        double sum = 0;
        for (index_t value = 0; value < values; ++value)
            sum += (double)valuation.weights[(first_sum + n) * LEVELS * values + value] * density[value * grid.nodes + node];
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
