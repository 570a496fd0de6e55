
// Towing chosen cells. A warp takes a triangle: its first thread promotes the new cells to rows, and
// then all of them fill those rows and mark the hits.

__device__ inline index_t promote(
    const Grid& grid, const Rows& rows, index_t triangle, index_t cell, const Shares& shares)
{
    const index_t slot = rows.filled[triangle]++, number = grid.first_cell[triangle] + cell;
    const index_t page = rows.first_page[triangle] + slot / LANES;
    rows.has_row[number / 32] |= 1u << number % 32;
    rows.cell[page * LANES + slot % LANES] = cell;
    for (int corner = 0; corner < 3; ++corner) {
        shares_of(rows, page, corner)[slot % LANES] = shares.of[corner];
        rows.taken[3 * triangle + corner] += shares.of[corner];
    }
    return slot;
}

__device__ inline void choose(const Rows& rows, index_t triangle, index_t slot) {
    marks_of(rows, rows.first_page[triangle] + slot / LANES)[CHOSEN] |= 1u << slot % LANES;
}

__device__ inline void fill_row(
    const Grid& grid, const Rows& rows, const real* density, index_t triangle, index_t page, int lane)
{
    const index_t* nodes = grid.corners + 3 * triangle;
    const real u = shares_of(rows, page, 0)[lane], v = shares_of(rows, page, 1)[lane];
    const real w = shares_of(rows, page, 2)[lane];
    for (index_t value = 0; value < grid.species * grid.sizes; ++value) {
        const real* own = density + value * grid.nodes;
        numbers_of(grid, rows, page, value)[lane] = u * own[nodes[0]] + v * own[nodes[1]] + w * own[nodes[2]];
    }
}

// Fill the rows after `old_rows`, and turn the chosen into hits. It is a macro for its barriers' sake.
#define FINISH_TOWS() do { \
    __syncthreads(); \
    for (index_t number = 0; number < pages_of(rows, triangle); ++number) { \
        const index_t page = rows.first_page[triangle] + number, count = rows.filled[triangle]; \
        word_t* marks = marks_of(rows, page); \
        const bool has_new_rows = count > old_rows && (number + 1) * LANES > old_rows; \
        const word_t chosen = marks[CHOSEN], once = marks[0], twice = marks[1]; \
        const bool has_run_out = (twice & chosen) != 0; \
        if (has_new_rows && number * LANES + threadIdx.x >= old_rows) \
            fill_row(grid, rows, density, triangle, page, threadIdx.x); \
        __syncthreads(); \
        if (threadIdx.x == 0) \
            marks[0] = once | chosen, marks[1] = twice | (once & chosen), marks[2] = twice & chosen, marks[CHOSEN] = 0; \
        if (has_run_out) { \
            __syncthreads(); \
            apply_hits(grid, rows, kill, triangle, page); \
            __syncthreads(); \
            if (threadIdx.x < LEVELS) marks[threadIdx.x] = 0; \
        } \
        if (has_new_rows || has_run_out) write_values(grid, rows, valuation, page); \
    } \
} while (0)

extern "C" __global__ void tow_round(
    index_t items, Grid grid, Rows rows, Valuation valuation, Targeting targeting, Round round, Kill kill,
    const real* density)
{
    const index_t triangle = round.triangles[blockIdx.x], old_rows = rows.filled[triangle];
    const double* totals = round.totals + blockIdx.x * round.columns;
    if (totals[TOWS] > 0 && rows.remembers) {
        __syncthreads();
        if (threadIdx.x == 0) {
            const double bound = untouched_bound(grid, rows, valuation, targeting, round, triangle);
            Shares shares;
            index_t cell = -1;
            for (index_t turn = 0; turn < totals[NEW_ROWS]; ++turn) {
                cell = next_untouched(grid, rows, valuation, targeting, round, triangle, bound, cell, shares);
                if (cell < 0) break;
                choose(rows, triangle, promote(grid, rows, triangle, cell, shares));
            }
            if (totals[ROWS_NEEDED] == grid.cells[triangle] && rows.filled[triangle] < grid.cells[triangle])
                for (cell = 0; cell < grid.cells[triangle]; ++cell)
                    if (!has_row(grid, rows, triangle, cell))
                        promote(grid, rows, triangle, cell, cell_shares(grid, triangle, cell));
        }
        FINISH_TOWS();
    }
}

extern "C" __global__ void tow_cells(
    index_t items, Grid grid, Rows rows, Kill kill, Valuation valuation, const index_t* named,
    const index_t* starts, const real* density)
{
    const index_t triangle = named[2 * starts[blockIdx.x]], old_rows = rows.filled[triangle];
    __syncthreads();
    for (index_t line = starts[blockIdx.x]; threadIdx.x == 0 && line < starts[blockIdx.x + 1]; ++line) {
        const index_t cell = named[2 * line + 1];
        const Shares shares = cell_shares(grid, triangle, cell);
        if (!rows.remembers)
            for (int corner = 0; corner < 3; ++corner) rows.taken[3 * triangle + corner] += shares.of[corner];
        else if (has_row(grid, rows, triangle, cell))
            choose(rows, triangle, slot_of(rows, triangle, cell));
        else
            choose(rows, triangle, promote(grid, rows, triangle, cell, shares));
    }
    FINISH_TOWS();
}
