
// Choosing a round's cells. A warp takes a triangle: its rows a page at a time, and then its
// untouched cells 32 tries at a time.
//
// A function with a barrier is only ever called last in its kernel, and takes its structs by value.
// The tests' emulator needs that. Any other shared part with a barrier is a macro.

enum Tally { FREE, CUT, DROP, LIST };  // take every chosen cell, or those allowed, or none, or list them

template <class T>
__device__ inline T odds_of(T value, const TowOdds& targeting, const double* plan, index_t triangle) {
    const T seen = value * (T)targeting.gain[triangle], cost = targeting.cost[triangle];
    if ((cost > 0 && seen <= cost) || seen < (T)targeting.floor) return 0;
    if (targeting.above_mean > 0)
        return (T)plan[MEAN] < seen ? targeting.above_mean : 1 - targeting.above_mean;
    T net = cost < seen ? (seen - cost) * (T)plan[SCALE] : 0, odds = 1;
    const int steps = (int)(targeting.power * POWER_STEPS + 0.5);
    for (int whole = 0; whole < steps / POWER_STEPS; ++whole) odds *= net;
    for (int fraction = steps % POWER_STEPS; fraction;) {
        net = sqrt(net), fraction *= 2;
        if (fraction >= POWER_STEPS) odds *= net, fraction -= POWER_STEPS;
    }
    return odds < (T)SMALLEST_ODDS ? 0 : odds;
}

// The chance of a tow over the chance of none.
template <class T> __device__ inline T for_and_against(T hazard) {
    const T bounded = hazard < (T)MOST_HAZARD ? hazard : (T)MOST_HAZARD;
    return bounded * (bounded * (T)0.5 + 1);
}

__device__ inline double untouched_sum(
    const Grid& grid, const Valuation& valuation, index_t n, index_t triangle, const Shares& shares)
{
    double sum = 0;
    for (int corner = 0; corner < 3; ++corner)
        sum += shares.of[corner] * valuation.at_nodes[n * grid.nodes + grid.corners[3 * triangle + corner]];
    return sum;
}

__device__ inline double best_untouched(const Grid& grid, const Valuation& valuation, index_t triangle) {
    const double* values = valuation.at_nodes + (valuation.sums - 1) * grid.nodes;
    double best = 0;
    for (index_t corner = 3 * triangle; corner < 3 * triangle + 3; ++corner)
        best = fmax(best, values[grid.corners[corner]] * grid.corner_areas[corner]);
    return best * (1 + grid.patch_exponent);
}

__device__ inline double untouched_bound(
    const Grid& grid, const Rows& rows, const Valuation& valuation, const TowOdds& targeting,
    const Round& round, index_t triangle)
{
    if (rows.filled[triangle] == grid.cells[triangle]) return 0;
    const double odds = odds_of(best_untouched(grid, valuation, triangle), targeting, round.plan, triangle);
    return for_and_against(round.plan[RATE] * targeting.site[triangle] * odds);
}

// Give each lane the `cell` of its try in this batch, which follows the cell `last_tried`.
#define TRY_CELLS(batch, last_tried, cell) do { \
    const double draw = uniform(stream(round.key, 3 * triangle + 1), 2 * ((batch) * LANES + threadIdx.x)); \
    index_t* steps = (index_t*)shared; \
    steps[threadIdx.x] = 1 + (index_t)fmin(-log(draw) * (1 / log1p(bound)), (double)grid.cells[triangle]); \
    __syncthreads(); \
    for (int other = 0; other < LANES; ++other) { \
        (last_tried) += steps[other]; \
        if (other == threadIdx.x) (cell) = (last_tried); \
    } \
    __syncthreads(); \
} while (0)

// Whether a cell that was tried is untouched, and is chosen. If so, these are its shares.
__device__ inline bool is_taken(
    const Grid& grid, const Rows& rows, const Valuation& valuation, const TowOdds& targeting,
    const Round& round, index_t triangle, double bound, index_t cell, Shares& shares)
{
    if (cell >= grid.cells[triangle] || has_row(grid, rows, triangle, cell)) return false;
    shares = cell_shares(grid, triangle, cell);
    const double value = untouched_sum(grid, valuation, valuation.sums - 1, triangle, shares);
    const double rate = round.plan[RATE] * targeting.site[triangle];
    const double of_cell = for_and_against(rate * odds_of(value, targeting, round.plan, triangle));
    return uniform(stream(round.key, 3 * triangle + 1), 2 * cell + 1) * bound * (1 + of_cell) < of_cell * (1 + bound);
}

__device__ inline double logbook_noise(const Round& round, index_t triangle, index_t cell) {
    const bits_t key = stream(round.key, 3 * triangle + 2);
    const double normal = sqrt(-2 * log(uniform(key, 2 * cell))) * cospi(2 * uniform(key, 2 * cell + 1));
    return exp(round.log_sd * (normal - round.log_sd / 2));
}

__device__ inline index_t rows_added(
    const Grid& grid, const Rows& rows, index_t triangle, index_t tows, index_t untouched, double bound)
{
    const index_t filled = rows.filled[triangle], cells = grid.cells[triangle];
    const bool is_nearly_full = tows > 0 && filled + untouched >= FULL_SHARE * cells;
    const bool is_dear = (tows > 0 && cells <= LANES) || bound > DEAR_TRIES * (1 + bound);
    const bool takes_all = is_nearly_full || (grid.patch_exponent > 0 && is_dear);
    return rows.remembers * (takes_all ? cells - filled : untouched);
}

// The last limit that this lane's tow would pass, after the `earlier` tows and those of the lanes below.
__device__ inline index_t limit_passed(
    const Round& round, const double* totals, const double* landed, word_t chosen, index_t earlier)
{
    const double* allowed = round.ledger + ALLOWED * round.columns + TOWS;
    index_t binding = earlier + __popc(chosen & LANES_BELOW) + 1 > allowed[0] ? 0 : NOTHING_BINDS;
    for (index_t n = 0; n < round.limit_count - 1; ++n) {
        double sum = totals[TOWS + 1 + n];
        for (int lane = 0; lane <= threadIdx.x; ++lane) sum += landed[n * LANES + lane];
        if (sum > allowed[1 + n]) binding = 1 + n;
    }
    return binding;
}

// Add up a triangle's chosen rows, and then its chosen untouched cells. Shared memory holds a
// batch's sums, landed and then logged, as [sum, lane].
__device__ inline void tally(
    Grid grid, Rows rows, Valuation valuation, TowOdds targeting, Round round, index_t item, Tally how,
    double* listed)
{
    extern __shared__ double shared[];
    const int lane = threadIdx.x;
    const index_t triangle = round.triangles[item], sums = valuation.sums, pages = pages_of(rows, triangle);
    double* totals = round.totals + item * round.columns;
    const index_t most_untouched = how == LIST ? (index_t)totals[UNTOUCHED_TOWED] : grid.cells[triangle];
    const double bound = untouched_bound(grid, rows, valuation, targeting, round, triangle);
    __syncthreads();
    FOR_THREADS(column, round.columns) totals[column] = 0;
    __syncthreads();

    index_t tows = 0, untouched = 0, last_tried = bound > 0 ? -1 : grid.cells[triangle];
    bool is_cut = how == DROP;
    double towed[3] = {0, 0, 0};
    for (index_t batch = 0; batch < pages || (!is_cut && last_tried + 1 < grid.cells[triangle]); ++batch) {
        const bool is_page = batch < pages;
        const index_t page = rows.first_page[triangle] + batch;
        index_t cell = 0;
        int level = 0;
        Shares shares = {{0, 0, 0}};
        bool is_chosen;
        if (is_page) {
            const word_t* marks = marks_of(rows, page);
            level = (marks[0] >> lane & 1) + (marks[1] >> lane & 1);
            cell = rows.cell[page * LANES + lane];
            is_chosen = !is_cut && (marks[CHOSEN] >> lane & 1);
        } else {
            TRY_CELLS(batch - pages, last_tried, cell);
            is_chosen = is_taken(grid, rows, valuation, targeting, round, triangle, bound, cell, shares);
            const word_t taken = __ballot_sync(ALL_LANES, is_chosen);
            is_chosen &= untouched + __popc(taken & LANES_BELOW) < most_untouched;
        }
        word_t chosen = __ballot_sync(ALL_LANES, is_chosen);
        if (chosen) {
            const double noise = is_chosen && round.log_sd > 0 ? logbook_noise(round, triangle, cell) : 1;
            for (index_t n = 0; n < sums; ++n) {
                double landed = 0;
                if (is_chosen && is_page) landed = values_of(rows, n * LEVELS + level, page)[lane];
                else if (is_chosen) landed = untouched_sum(grid, valuation, n, triangle, shares);
                shared[n * LANES + lane] = landed, shared[(sums + n) * LANES + lane] = landed * noise;
            }
            __syncthreads();
            if (how == CUT) {
                const index_t binding = is_chosen ? limit_passed(round, totals, shared, chosen, tows) : NOTHING_BINDS;
                const word_t over = __ballot_sync(ALL_LANES, binding != NOTHING_BINDS);
                if (lane == __ffs(over) - 1) round.plan[BINDING] = binding;
                if (over) chosen &= (1u << (__ffs(over) - 1)) - 1, is_cut = true;
                __syncthreads();
            }
            FOR_THREADS(n, 2 * sums)
                for (word_t left = chosen; left; left &= left - 1)
                    totals[TOWS + 1 + n] += shared[n * LANES + __ffs(left) - 1];
            if (chosen >> lane & 1) {
                for (int corner = 0; corner < 3; ++corner) towed[corner] += shares.of[corner];
                if (how == LIST) {
                    double* line = listed + (tows + __popc(chosen & LANES_BELOW)) * (1 + sums);
                    line[0] = cell;
                    for (index_t n = 0; n < sums; ++n) line[1 + n] = shared[(sums + n) * LANES + lane];
                }
            }
            tows += __popc(chosen), untouched += is_page ? 0 : __popc(chosen);
            __syncthreads();
        }
        if (is_page && is_cut && lane == 0) marks_of(rows, page)[CHOSEN] = chosen;
    }

    if (lane == 0) {
        totals[TOWS] = tows, totals[UNTOUCHED_TOWED] = untouched;
        totals[ROWS_ADDED] = rows_added(grid, rows, triangle, tows, untouched, bound);
    }
    if (!rows.remembers)
        for (int corner = 0; corner < 3; ++corner) {
            REDUCE(towed[corner], false);
            if (lane == 0) rows.taken[3 * triangle + corner] = towed[corner];
        }
}

extern "C" __global__ void scan_cells(
    index_t items, Grid grid, Rows rows, Valuation valuation, TowOdds targeting, Round round, index_t stage)
{
    extern __shared__ double shared[];
    const index_t item = blockIdx.x, triangle = round.triangles[item], cells = grid.cells[triangle];
    const int lane = threadIdx.x;
    const double site = targeting.site[triangle];
    const real rate = round.plan[RATE] * site;
    const bits_t key = stream(round.key, 3 * triangle);
    double first = 0, second = 0, third = 0;
    for (index_t number = 0; number < pages_of(rows, triangle); ++number) {
        const index_t page = rows.first_page[triangle] + number;
        word_t* marks = marks_of(rows, page);
        const int level = (marks[0] >> lane & 1) + (marks[1] >> lane & 1);
        const real value = values_of(rows, (valuation.sums - 1) * LEVELS + level, page)[lane];
        const bool is_row = number * LANES + lane < rows.filled[triangle];
        if (stage == LOOK) {
            first = fmax(first, (double)value), second += value, third += is_row;
            continue;
        }
        const real odds = is_row ? odds_of(value, targeting, round.plan, triangle) : 0;
        first += odds, second += odds * odds, third += odds * value;
        if (stage == CHOOSE) {
            const real chance = for_and_against(odds * rate);
            const word_t chosen = __ballot_sync(ALL_LANES, lane_uniform(key, number, lane) * (chance + 1) < chance);
            if (lane == 0) marks[CHOSEN] = chosen;
        }
    }

    const index_t samples = rows.filled[triangle] == cells ? 0 : cells < SAMPLES ? cells : SAMPLES;
    if (lane < samples) {
        if (stage == LOOK) first = fmax(first, best_untouched(grid, valuation, triangle));
        if (!has_row(grid, rows, triangle, sampled_cell(cells, lane))) {
            const double* known = grid.sampled_shares + (triangle * SAMPLES + lane) * 3;
            const Shares shares = {{known[0], known[1], known[2]}};
            const double value = untouched_sum(grid, valuation, valuation.sums - 1, triangle, shares);
            const double each = (double)cells / samples;
            if (stage == LOOK) {
                second += each * value, third += each;
            } else {
                const double odds = odds_of(value, targeting, round.plan, triangle);
                first += each * odds, second += each * odds * odds, third += each * odds * value;
            }
        }
    }
    REDUCE(first, stage == LOOK);
    REDUCE(second, false);
    REDUCE(third, false);
    if (lane == 0) {
        double* found = round.found + 3 * item;
        const double gain = targeting.gain[triangle];
        if (stage == LOOK) found[0] = first * gain - targeting.cost[triangle], found[1] = second * gain, found[2] = third;
        else found[0] = first * site, found[1] = second * site * site, found[2] = third * site;
    }
    if (stage == CHOOSE) tally(grid, rows, valuation, targeting, round, item, FREE, nullptr);
}

// The triangle that a cut takes at one of its turns, as a place in the round's list.
__device__ inline index_t item_at(const Round& round, index_t turn) {
    const index_t first = (index_t)(stream(round.key, -1) >> 1) % round.triangle_count;
    return (first + (turn + 1) * round.stride) % round.triangle_count;
}

// After `cut_round` has found the last turn, a warp takes each turn up to that one.
extern "C" __global__ void drop_tows(
    index_t items, Grid grid, Rows rows, Valuation valuation, TowOdds targeting, Round round)
{
    const index_t turn = blockIdx.x, last = (index_t)round.plan[LAST_TURN];
    if (turn <= last)
        tally(grid, rows, valuation, targeting, round, item_at(round, turn), turn < last ? DROP : CUT, nullptr);
}

extern "C" __global__ void list_tows(
    index_t items, Grid grid, Rows rows, Valuation valuation, TowOdds targeting, Round round,
    const index_t* first_line, double* listed)
{
    double* lines = listed + first_line[blockIdx.x] * (1 + valuation.sums);
    tally(grid, rows, valuation, targeting, round, blockIdx.x, LIST, lines);
}
