
// Towing chosen cells. A warp takes a triangle: it promotes the new cells to rows, 32 at a time, and
// then fills those rows and marks the hits. Bits are set by atomic ORs, whose order cannot matter.

__device__ inline void promote(
    const Grid& grid, const Rows& rows, index_t triangle, index_t slot, index_t cell, const Shares& shares,
    double* taken)
{
    const index_t number = grid.first_cell[triangle] + cell, page = rows.first_page[triangle] + slot / LANES;
    atomicOr(rows.has_row + number / 32, 1u << number % 32);
    rows.cell[page * LANES + slot % LANES] = cell;
    for (int corner = 0; corner < 3; ++corner) {
        shares_of(rows, page, corner)[slot % LANES] = shares.of[corner];
        taken[corner] += shares.of[corner];
    }
}

__device__ inline void choose(const Rows& rows, index_t triangle, index_t slot) {
    atomicOr(marks_of(rows, rows.first_page[triangle] + slot / LANES) + CHOSEN, 1u << slot % LANES);
}

__device__ inline void fill_row(
    const Grid& grid, const Rows& rows, const real* density, index_t triangle, index_t page, int lane)
{
    const index_t* nodes = grid.corners + 3 * triangle;
    const real u = shares_of(rows, page, 0)[lane], v = shares_of(rows, page, 1)[lane];
    const real w = shares_of(rows, page, 2)[lane];
    for (index_t value = 0; value < grid.species * grid.sizes; ++value) {
        const real* at_nodes = density + value * grid.nodes;
        numbers_of(grid, rows, page, value)[lane] = u * at_nodes[nodes[0]] + v * at_nodes[nodes[1]] + w * at_nodes[nodes[2]];
    }
}

// Enter the area of each corner that the lanes have `taken`, fill the rows from `old_rows` up to `count`,
// and turn the chosen into hits.
__device__ inline void finish_tows(
    Grid grid, Rows rows, Kill kill, Valuation valuation, const real* density, index_t triangle,
    index_t old_rows, index_t count, Shares taken)
{
    extern __shared__ double shared[];
    for (int corner = 0; corner < 3; ++corner) {
        REDUCE(taken.of[corner], false);
        if (threadIdx.x == 0) rows.taken[3 * triangle + corner] += taken.of[corner];
    }
    if (threadIdx.x == 0) rows.filled[triangle] = count;
    for (index_t number = 0; number * LANES < count; ++number) {
        const index_t page = rows.first_page[triangle] + number;
        word_t* marks = marks_of(rows, page);
        const bool has_new_rows = count > old_rows && (number + 1) * LANES > old_rows;
        const word_t chosen = marks[CHOSEN], once = marks[0], twice = marks[1];
        const bool has_run_out = (twice & chosen) != 0;
        if (has_new_rows && number * LANES + threadIdx.x >= old_rows)
            fill_row(grid, rows, density, triangle, page, threadIdx.x);
        __syncthreads();
        if (threadIdx.x == 0)
            marks[0] = once | chosen, marks[1] = twice | (once & chosen), marks[2] = twice & chosen, marks[CHOSEN] = 0;
        if (has_run_out) {
            __syncthreads();
            apply_hits(grid, rows, kill, triangle, page);
            __syncthreads();
            if (threadIdx.x < LEVELS) marks[threadIdx.x] = 0;
        }
        if (has_new_rows || has_run_out) write_values(grid, rows, valuation, triangle, page);
    }
}

extern "C" __global__ void tow_round(
    index_t items, Grid grid, Rows rows, Valuation valuation, TowOdds targeting, Round round, Kill kill,
    const real* density)
{
    extern __shared__ double shared[];
    const index_t triangle = round.triangles[blockIdx.x], cells = grid.cells[triangle];
    const double* totals = round.totals + blockIdx.x * round.columns;
    if (totals[TOWS] + totals[ROWS_ADDED] > 0 && rows.remembers) {
        const index_t old_rows = rows.filled[triangle], with_towed = old_rows + (index_t)totals[UNTOUCHED_TOWED];
        const double bound = untouched_bound(grid, rows, valuation, targeting, round, triangle);
        index_t count = old_rows, last_tried = -1, cell = 0;
        Shares shares, taken = {{0, 0, 0}};
        for (index_t batch = 0; count < with_towed && last_tried + 1 < cells; ++batch) {
            TRY_CELLS(batch, last_tried, cell);
            const bool is_chosen = is_taken(grid, rows, valuation, targeting, round, triangle, bound, cell, shares);
            const word_t chosen = __ballot_sync(ALL_LANES, is_chosen);
            const index_t slot = count + __popc(chosen & LANES_BELOW);
            if (is_chosen && slot < with_towed) {
                promote(grid, rows, triangle, slot, cell, shares, taken.of);
                choose(rows, triangle, slot);
            }
            count = count + __popc(chosen) < with_towed ? count + __popc(chosen) : with_towed;
        }
        __syncthreads();
        const bool takes_all = old_rows + totals[ROWS_ADDED] == cells;
        for (index_t word = 0; takes_all && count < cells; ++word) {
            cell = word * LANES + threadIdx.x;
            const bool lacks_row = cell < cells && !(rows.has_row[grid.first_cell[triangle] / 32 + word] >> threadIdx.x & 1);
            const word_t lacking = __ballot_sync(ALL_LANES, lacks_row);
            if (lacks_row)
                promote(grid, rows, triangle, count + __popc(lacking & LANES_BELOW), cell, cell_shares(grid, triangle, cell), taken.of);
            count += __popc(lacking);
        }
        finish_tows(grid, rows, kill, valuation, density, triangle, old_rows, count, taken);
    }
}

// The cells are a survey's few in this triangle. The warp searches the rows for each in turn.
extern "C" __global__ void tow_cells(
    index_t items, Grid grid, Rows rows, Kill kill, Valuation valuation, const index_t* named,
    const index_t* starts, const real* density)
{
    const index_t triangle = named[2 * starts[blockIdx.x]], old_rows = rows.filled[triangle];
    index_t count = old_rows;
    Shares taken = {{0, 0, 0}};
    for (index_t line = starts[blockIdx.x]; line < starts[blockIdx.x + 1]; ++line) {
        const index_t cell = named[2 * line + 1];
        const bool is_old = has_row(grid, rows, triangle, cell);
        __syncthreads();
        FOR_THREADS(slot, is_old ? old_rows : 0)
            if (rows.cell[rows.first_page[triangle] * LANES + slot] == cell) choose(rows, triangle, slot);
        if (!is_old && threadIdx.x == 0) {
            const Shares shares = cell_shares(grid, triangle, cell);
            if (rows.remembers) promote(grid, rows, triangle, count, cell, shares, taken.of), choose(rows, triangle, count);
            else for (int corner = 0; corner < 3; ++corner) taken.of[corner] += shares.of[corner];
        }
        count += !is_old && rows.remembers;
    }
    finish_tows(grid, rows, kill, valuation, density, triangle, old_rows, count, taken);
}
