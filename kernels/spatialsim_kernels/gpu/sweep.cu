
// The one pass over the rows in a step: the catch, death, growth, recruits, and the next values.
// A block takes a triangle, a page at a time. After its first read, a page comes from the cache.

struct Weights { real of[3]; };

__device__ inline Weights corner_weights(const Rows& rows, index_t page, int lane) {
    const real u = shares_of(rows, page, 0)[lane], v = shares_of(rows, page, 1)[lane];
    const real w = shares_of(rows, page, 2)[lane], per_area = 1 / (u + v + w + (real)NEGLIGIBLE);
    return {{u * per_area, v * per_area, w * per_area}};
}

// A thread takes a species and size through the rows that were hit. The marks are left as they are.
__device__ inline void apply_hits(
    const Grid& grid, const Rows& rows, const Kill& kill, index_t triangle, index_t page)
{
    const index_t values = grid.species * grid.sizes;
    FOR_THREADS(value, values) {
        if (!kill.harms[value / grid.sizes]) continue;
        real* numbers = numbers_of(grid, rows, page, value);
        double met[3] = {0, 0, 0};
        for (int level = 0; level < LEVELS; ++level)
            for (word_t hit = marks_of(rows, page)[level]; hit; hit &= hit - 1) {
                const int lane = __ffs(hit) - 1;
                const Weights weights = corner_weights(rows, page, lane);
                const real before = numbers[lane];
                for (int corner = 0; corner < 3; ++corner) met[corner] += before * weights.of[corner];
                numbers[lane] = before - before * kill.killed[value];
            }
        for (int corner = 0; corner < 3; ++corner)
            kill.met[(3 * triangle + corner) * values + value] += met[corner];
    }
}

// A thread takes a lane of one sum and level.
__device__ inline void write_values(
    const Grid& grid, const Rows& rows, const Valuation& valuation, index_t triangle, index_t page)
{
    const index_t first_plane = grid.band[triangle] * valuation.by_band * valuation.sums * LEVELS;
    FOR_THREADS(i, valuation.sums * LEVELS * LANES) {
        const index_t plane = i / LANES, lane = i % LANES;
        const real* weights = valuation.weights + (first_plane + plane) * grid.species * grid.sizes;
        real sum = 0;
        for (index_t s = 0; s < grid.species; ++s)
            if (valuation.counts[plane / LEVELS * grid.species + s])
                for (index_t value = s * grid.sizes; value < (s + 1) * grid.sizes; ++value)
                    sum += numbers_of(grid, rows, page, value)[lane] * weights[value];
        values_of(rows, plane, page)[lane] = sum;
    }
}

__device__ inline const real* survival_of(const Grid& grid, const Rates& rates, index_t s, index_t size) {
    return rates.survival + (s * rates.survival_sizes + (rates.survival_sizes > 1 ? size : 0)) * grid.nodes;
}

// One size after growth and recruitment, from one lane of the survivors [size, lane].
__device__ inline real grown(
    const Grid& grid, const Rates& rates, index_t band, index_t s, index_t size, const real* alive,
    real recruits, real pace)
{
    const index_t line = (band * grid.species + s) * grid.sizes + size, first = rates.spans[2 * line];
    const real settled = recruits * rates.recruit_sizes[s * grid.sizes + size];
    real numbers = settled;
    for (index_t offset = 0; offset < rates.spans[2 * line + 1]; ++offset)
        numbers += alive[(first + offset) * LANES] * rates.growth[line * rates.width + offset];
    if (rates.is_slowed) numbers = pace * numbers + (1 - pace) * (alive[size * LANES] + settled);
    return numbers < (real)NEGLIGIBLE ? 0 : numbers;
}

extern "C" __global__ void sweep_rows(
    index_t items, Grid grid, Rows rows, Kill kill, Rates rates, Valuation valuation, Sweep sweep)
{
    extern __shared__ double shared[];
    real* alive = (real*)shared;
    const index_t triangle = blockIdx.x, values = grid.species * grid.sizes;
    const index_t a = grid.corners[3 * triangle], b = grid.corners[3 * triangle + 1];
    const index_t c = grid.corners[3 * triangle + 2], first = rows.first_page[triangle];
    const int lane = threadIdx.x % LANES;
    for (index_t page = first; page < first + pages_of(rows, triangle); ++page) {
        if (marks_of(rows, page)[0]) apply_hits(grid, rows, kill, triangle, page);
        __syncthreads();
        if (threadIdx.x < LEVELS) marks_of(rows, page)[threadIdx.x] = 0;

        const Weights weights = corner_weights(rows, page, lane);
        for (index_t s = 0; s < grid.species * sweep.advances; ++s) {
            real* numbers = numbers_of(grid, rows, page, s * grid.sizes);
            FOR_THREADS(i, grid.sizes * LANES) {
                const real* survival = survival_of(grid, rates, s, i / LANES);
                alive[i] = numbers[i] * (weights.of[0] * survival[a] + weights.of[1] * survival[b]
                                         + weights.of[2] * survival[c]);
            }
            __syncthreads();
            const real* density = rates.recruits + s * grid.nodes;
            const real recruits = shares_of(rows, page, 0)[lane] * density[a]
                + shares_of(rows, page, 1)[lane] * density[b] + shares_of(rows, page, 2)[lane] * density[c];
            real pace = 1;
            if (rates.is_slowed) {
                const real* at = rates.pace + s * grid.nodes;
                pace = weights.of[0] * at[a] + weights.of[1] * at[b] + weights.of[2] * at[c];
            }
            FOR_THREADS(i, grid.sizes * LANES)
                numbers[i] = grown(grid, rates, grid.band[triangle], s, i / LANES, alive + lane, recruits, pace);
            __syncthreads();
        }

        write_values(grid, rows, valuation, triangle, page);
        FOR_THREADS(value, values * sweep.counts) {
            double counted[3] = {0, 0, 0};
            for (int row = 0; row < LANES; ++row) {
                const Weights of_row = corner_weights(rows, page, row);
                const real numbers = numbers_of(grid, rows, page, value)[row];
                for (int corner = 0; corner < 3; ++corner) counted[corner] += numbers * of_row.of[corner];
            }
            for (int corner = 0; corner < 3; ++corner)
                sweep.census[(3 * triangle + corner) * values + value] += counted[corner];
        }
    }
}
