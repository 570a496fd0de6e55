
// Choosing a round's cells. A warp draws a triangle's rows, and its first thread then skips through
// the untouched cells and adds up the chosen.

enum Tally { FREE, CUT, LIST };  // take every chosen cell, or those allowed, or list them

template <class T>
__device__ inline T odds_of(T value, const Targeting& targeting, const double* plan, index_t triangle) {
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
    const Grid& grid, const Rows& rows, const Valuation& valuation, const Targeting& targeting,
    const Round& round, index_t triangle)
{
    if (rows.filled[triangle] == grid.cells[triangle]) return 0;
    const double odds = odds_of(best_untouched(grid, valuation, triangle), targeting, round.plan, triangle);
    return for_and_against(round.plan[RATE] * targeting.site[triangle] * odds);
}

// The next chosen cell after this one that has no row, or -1.
__device__ inline index_t next_untouched(
    const Grid& grid, const Rows& rows, const Valuation& valuation, const Targeting& targeting,
    const Round& round, index_t triangle, double bound, index_t cell, Shares& shares)
{
    const bits_t key = stream(round.key, 3 * triangle + 1);
    const double rate = round.plan[RATE] * targeting.site[triangle];
    while (bound > 0) {
        const double gap = -log(uniform(key, 2 * cell + 2)) * (1 / log1p(bound));
        if (gap >= grid.cells[triangle] - cell - 1) break;
        cell += 1 + (index_t)gap;
        if (has_row(grid, rows, triangle, cell)) continue;
        shares = cell_shares(grid, triangle, cell);
        const double value = untouched_sum(grid, valuation, valuation.sums - 1, triangle, shares);
        const double own = for_and_against(rate * odds_of(value, targeting, round.plan, triangle));
        if (uniform(key, 2 * cell + 1) * bound * (1 + own) < own * (1 + bound)) return cell;
    }
    return -1;
}

__device__ inline double logbook_noise(const Round& round, index_t triangle, index_t cell) {
    const bits_t key = stream(round.key, 3 * triangle + 2);
    const double normal = sqrt(-2 * log(uniform(key, 2 * cell))) * cospi(2 * uniform(key, 2 * cell + 1));
    return exp(round.log_sd * (normal - round.log_sd / 2));
}

// A chosen cell: a row if its lane is not negative, and else an untouched cell with these shares.
struct Pick { index_t page, cell; int lane, level; Shares shares; };

__device__ inline double landed_by(
    const Grid& grid, const Rows& rows, const Valuation& valuation, index_t n, index_t triangle,
    const Pick& pick)
{
    if (pick.lane >= 0) return values_of(rows, n * LEVELS + pick.level, pick.page)[pick.lane];
    return untouched_sum(grid, valuation, n, triangle, pick.shares);
}

__device__ inline void tally(
    const Grid& grid, const Rows& rows, const Valuation& valuation, const Targeting& targeting,
    const Round& round, index_t item, Tally how, double* listed)
{
    const index_t triangle = round.triangles[item], sums = valuation.sums;
    const index_t last = rows.first_page[triangle] + pages_of(rows, triangle) - 1;
    double* totals = round.totals + item * round.columns;
    const index_t most_new = how == LIST ? (index_t)totals[NEW_ROWS] : grid.cells[triangle];
    for (index_t column = 0; column < round.columns; ++column) totals[column] = 0;
    const double bound = untouched_bound(grid, rows, valuation, targeting, round, triangle);
    Pick pick = {rows.first_page[triangle] - 1, -1, -1, 0, {{0, 0, 0}}};
    index_t tows = 0, fresh = 0, untouched = -1;
    double towed[3] = {0, 0, 0};
    for (word_t waiting = 0;; waiting &= waiting - 1) {
        while (!waiting && pick.page < last) waiting = marks_of(rows, ++pick.page)[CHOSEN];
        pick.lane = __ffs(waiting) - 1;
        if (waiting) {
            const word_t* marks = marks_of(rows, pick.page);
            pick.level = (marks[0] >> pick.lane & 1) + (marks[1] >> pick.lane & 1);
            pick.cell = rows.cell[pick.page * LANES + pick.lane];
        } else {
            if (fresh >= most_new) break;
            untouched = next_untouched(grid, rows, valuation, targeting, round, triangle, bound, untouched, pick.shares);
            if ((pick.cell = untouched) < 0) break;
        }
        if (how == CUT) {
            index_t binding = tows + 1 > round.plan[ALLOWED] ? 0 : NOTHING_BINDS;
            for (index_t n = 0; n < round.limit_count - 1; ++n)
                if (totals[TOWS + 1 + n] + landed_by(grid, rows, valuation, n, triangle, pick) > round.plan[ALLOWED + 1 + n])
                    binding = 1 + n;
            if (binding != NOTHING_BINDS) {
                round.plan[BINDING] = binding;
                if (waiting) marks_of(rows, pick.page)[CHOSEN] &= ~waiting;
                while (pick.page < last) marks_of(rows, ++pick.page)[CHOSEN] = 0;
                break;
            }
        }
        const double noise = round.log_sd > 0 ? logbook_noise(round, triangle, pick.cell) : 1;
        if (how == LIST) listed[tows * (1 + sums)] = pick.cell;
        for (index_t n = 0; n < sums; ++n) {
            const double landed = landed_by(grid, rows, valuation, n, triangle, pick);
            totals[TOWS + 1 + n] += landed;
            totals[TOWS + 1 + sums + n] += landed * noise;
            if (how == LIST) listed[tows * (1 + sums) + 1 + n] = landed * noise;
        }
        ++tows, fresh += pick.lane < 0;
        for (int corner = 0; corner < 3; ++corner) towed[corner] += pick.shares.of[corner];
    }
    const index_t needed = rows.filled[triangle] + fresh;
    totals[TOWS] = tows, totals[NEW_ROWS] = fresh;
    totals[ROWS_NEEDED] = tows && needed >= FULL_SHARE * grid.cells[triangle] ? grid.cells[triangle] : needed;
    if (!rows.remembers)
        for (int corner = 0; corner < 3; ++corner) rows.taken[3 * triangle + corner] = towed[corner];
}

extern "C" __global__ void scan_cells(
    index_t items, Grid grid, Rows rows, Valuation valuation, Targeting targeting, Round round, index_t stage)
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
        const index_t cell = (2 * lane + 1) * cells / (2 * samples);
        if (stage == LOOK) first = fmax(first, best_untouched(grid, valuation, triangle));
        if (!has_row(grid, rows, triangle, cell)) {
            const Shares shares = cell_shares(grid, triangle, cell);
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
        if (stage == CHOOSE) tally(grid, rows, valuation, targeting, round, item, FREE, nullptr);
    }
}

extern "C" __global__ void plan_round(index_t items, Round round, index_t stage) {
    extern __shared__ double shared[];
    double first = 0, second = 0, third = 0, *plan = round.plan;
    FOR_THREADS(item, round.triangle_count) {
        const double* found = round.found + 3 * item;
        first = stage == LOOK ? fmax(first, found[0]) : first + found[0];
        second += found[1], third += found[2];
    }
    REDUCE(first, stage == LOOK);
    REDUCE(second, false);
    REDUCE(third, false);
    if (threadIdx.x == 0 && stage == LOOK) {
        plan[SCALE] = first > SMALLEST_ODDS ? 1 / first : 1;
        plan[MEAN] = second / fmax(third, 1.0);
    } else if (threadIdx.x == 0) {
        const double odds = first, squares = second, worth = third;
        plan[RATE] = plan[SPREAD] = 0;
        if (squares > 0 && worth > 0) {
            const double wanted = round.wanted_tows > 0 ? round.wanted_tows : round.share * odds * odds / squares;
            const double needed = fmin(round.limits[0], round.value_left * odds / worth);
            double aim = needed > CROWDED * round.triangle_count ? 0.9 * needed : round.margin * needed + 3 * sqrt(needed) + 10;
            aim *= 1 + fmin(aim * squares / (odds * odds), 1.0) / 2;
            plan[RATE] = fmin(wanted, aim) / odds, plan[SPREAD] = squares;
        }
    }
}

// While it works, the plan's allowances are what each limit has to spare.
extern "C" __global__ void cut_round(
    index_t items, Grid grid, Rows rows, Valuation valuation, Targeting targeting, Round round)
{
    extern __shared__ double shared[];
    double* spare = round.plan + ALLOWED;
    for (index_t n = 0; n < round.limit_count; ++n) {
        double taken = 0;
        FOR_THREADS(item, round.triangle_count) taken += round.totals[item * round.columns + TOWS + n];
        REDUCE(taken, false);
        if (threadIdx.x == 0) spare[n] = round.limits[n] - taken;
    }
    if (threadIdx.x == 0) round.plan[BINDING] = NOTHING_BINDS;
    index_t item = (index_t)(stream(round.key, -1) >> 1) % round.triangle_count;
    for (index_t turn = 0; threadIdx.x == 0 && turn < round.triangle_count; ++turn) {
        bool is_over = false;
        for (index_t n = 0; n < round.limit_count; ++n) is_over |= spare[n] < 0;
        if (!is_over) break;
        item = (item + round.stride) % round.triangle_count;
        const double* totals = round.totals + item * round.columns + TOWS;
        for (index_t n = 0; n < round.limit_count; ++n) spare[n] += totals[n];
        tally(grid, rows, valuation, targeting, round, item, CUT, nullptr);
        for (index_t n = 0; n < round.limit_count; ++n) spare[n] -= totals[n];
    }
}

extern "C" __global__ void list_tows(
    index_t items, Grid grid, Rows rows, Valuation valuation, Targeting targeting, Round round,
    const index_t* first_line, double* listed)
{
    const index_t item = thread_number();
    if (item < items)
        tally(grid, rows, valuation, targeting, round, item, LIST, listed + first_line[item] * (1 + valuation.sums));
}
