
// Sums over all of a round's triangles. No more blocks start than a block has threads. Each adds up
// one piece of the triangles, and whichever ends last adds up the pieces, in a fixed order.

struct Piece { index_t start, stop; };

// The nth of some equal pieces of a range. The last few may be empty.
__device__ inline Piece piece_of(Piece whole, index_t n, index_t pieces) {
    const index_t length = (whole.stop - whole.start + pieces - 1) / pieces;
    const index_t start = whole.start + n * length, stop = start + length;
    return {start < whole.stop ? start : whole.stop, stop < whole.stop ? stop : whole.stop};
}

#define FOR_OWN_PIECE(i) \
    const Piece own_piece = piece_of({0, round.triangle_count}, blockIdx.x, gridDim.x); \
    for (index_t i = own_piece.start + threadIdx.x; i < own_piece.stop; i += blockDim.x)

// Whether every other block has written its sums. The count wraps to zero for the next launch.
#define ENDS_LAST(is_last) do { \
    __threadfence(); \
    if (threadIdx.x == 0) shared[0] = atomicInc(blocks_done, gridDim.x - 1) == gridDim.x - 1; \
    __syncthreads(); \
    (is_last) = shared[0] != 0; \
    __syncthreads(); \
} while (0)

// The value of the tows that would fill the nearest catch limit, if they were typical.
__device__ inline double value_left(const Round& round) {
    const double *limits = round.ledger + LIMITS * round.columns, *typical = round.ledger + TYPICAL * round.columns;
    double least = 1e300;
    for (index_t column = TOWS + 1; column < TOWS + round.limit_count; ++column)
        if (typical[column] > 0)  // fmin passes over the NaN of no limit times no value
            least = fmin(least, limits[column] * typical[(TOWS + round.columns) / 2] / typical[column]);
    return fmax(least, 0.0);
}

__device__ inline void set_rate(const Round& round, double odds, double squares, double worth) {
    double* plan = round.plan;
    if (round.is_first) {
        plan[ROUNDS] = plan[ENDED] = 0, plan[BINDING] = NOTHING_BINDS;
        for (index_t column = 0; column < round.columns; ++column) round.ledger[TAKEN * round.columns + column] = 0;
    }
    plan[RATE] = 0;
    if (plan[ENDED]) return;
    plan[SPREAD] = 0;
    if (squares > 0 && worth > 0) {
        const double wanted = round.wanted_tows > 0 ? round.wanted_tows : round.share * odds * odds / squares;
        const double needed = fmin(round.ledger[LIMITS * round.columns + TOWS], value_left(round) * odds / worth);
        double aim = needed > CROWDED * round.triangle_count ? 0.9 * needed : round.margin * needed + 3 * sqrt(needed) + 10;
        aim *= 1 + fmin(aim * squares / (odds * odds), 1.0) / 2;
        plan[RATE] = fmin(wanted, aim) / odds, plan[SPREAD] = squares;
    }
    if (plan[FIRST_SPREAD] < 0) plan[FIRST_SPREAD] = plan[SPREAD];
}

extern "C" __global__ void plan_round(
    index_t items, Round round, index_t stage, volatile double* pieces, word_t* blocks_done)
{
    extern __shared__ double shared[];
    double sums[3] = {0, 0, 0};
    FOR_OWN_PIECE(item) {
        const double* found = round.found + 3 * item;
        sums[0] = stage == LOOK ? fmax(sums[0], found[0]) : sums[0] + found[0];
        sums[1] += found[1], sums[2] += found[2];
    }
    for (int n = 0; n < 3; ++n) {
        REDUCE(sums[n], stage == LOOK && n == 0);
        if (threadIdx.x == 0) pieces[3 * blockIdx.x + n] = sums[n];
    }
    bool is_last;
    ENDS_LAST(is_last);
    if (is_last) {
        for (int n = 0; n < 3; ++n) {
            sums[n] = threadIdx.x < gridDim.x ? pieces[3 * threadIdx.x + n] : 0;
            REDUCE(sums[n], stage == LOOK && n == 0);
        }
        if (threadIdx.x == 0 && stage == LOOK) {
            round.plan[SCALE] = sums[0] > SMALLEST_ODDS ? 1 / sums[0] : 1;
            round.plan[MEAN] = sums[1] / fmax(sums[2], 1.0), round.plan[FIRST_SPREAD] = -1;
        } else if (threadIdx.x == 0) {
            set_rate(round, sums[0], sums[1], sums[2]);
        }
    }
}

// What the pieces from this one on take of the nth limit.
__device__ inline double taken_from(
    const Round& round, const volatile double* pieces, index_t first, index_t count, index_t n)
{
    double taken = 0;
    for (index_t piece = first; piece < count; ++piece) taken += pieces[piece * round.limit_count + n];
    return taken;
}

// A cut drops whole triangles, turn by turn, and then part of one: the last turn from which on the
// tows still pass a limit. This finds that turn, and what the later ones leave for it, by narrowing
// a range of turns to one of its pieces until it is one turn long.
extern "C" __global__ void cut_round(
    index_t items, Grid grid, Rows rows, Valuation valuation, TowOdds targeting, Round round,
    volatile double* pieces, word_t* blocks_done)
{
    extern __shared__ double shared[];
    for (index_t n = 0; n < round.limit_count; ++n) {
        double taken = 0;
        FOR_OWN_PIECE(turn) taken += round.totals[item_at(round, turn) * round.columns + TOWS + n];
        REDUCE(taken, false);
        if (threadIdx.x == 0) pieces[blockIdx.x * round.limit_count + n] = taken;
    }
    bool is_last;
    ENDS_LAST(is_last);
    if (is_last) {
        double* allowed = round.ledger + ALLOWED * round.columns + TOWS;
        FOR_THREADS(n, round.limit_count) allowed[n] = round.ledger[LIMITS * round.columns + TOWS + n];
        Piece turns = {0, round.triangle_count};
        for (index_t count = gridDim.x;; count = blockDim.x) {
            __syncthreads();
            const Piece piece = piece_of(turns, threadIdx.x, count);
            double last_over = -1;
            for (index_t n = 0; n < round.limit_count && piece.start < piece.stop; ++n)
                if (taken_from(round, pieces, threadIdx.x, count, n) > allowed[n]) last_over = threadIdx.x;
            REDUCE(last_over, true);
            if (last_over < 0) {  // all of these turns fit, so only the ones before them are dropped
                --turns.start;
                FOR_THREADS(n, round.limit_count) allowed[n] -= taken_from(round, pieces, 0, count, n);
                break;
            }
            FOR_THREADS(n, round.limit_count) allowed[n] -= taken_from(round, pieces, (index_t)last_over + 1, count, n);
            turns = piece_of(turns, (index_t)last_over, count);
            if (turns.stop - turns.start == 1) break;
            __syncthreads();
            const Piece next = piece_of(turns, threadIdx.x, blockDim.x);
            for (index_t n = 0; n < round.limit_count; ++n) {
                double taken = 0;
                for (index_t turn = next.start; turn < next.stop; ++turn)
                    taken += round.totals[item_at(round, turn) * round.columns + TOWS + n];
                pieces[threadIdx.x * round.limit_count + n] = taken;
            }
        }
        if (threadIdx.x == 0) round.plan[LAST_TURN] = turns.start;
    }
}

extern "C" __global__ void close_round(index_t items, Round round, volatile double* pieces, word_t* blocks_done) {
    extern __shared__ double shared[];
    const index_t columns = round.columns, value = (TOWS + columns) / 2;  // the last of the sums landed
    for (index_t column = 0; column < columns; ++column) {
        double sum = 0;
        FOR_OWN_PIECE(item) {
            const double amount = round.totals[item * columns + column];
            double* logged = round.logbook + round.triangles[item] * (columns - value);
            sum += amount;
            if (column == TOWS || column > value) logged[column == TOWS ? 0 : column - value] += amount;
        }
        REDUCE(sum, false);
        if (threadIdx.x == 0) pieces[blockIdx.x * columns + column] = sum;
    }
    bool is_last;
    ENDS_LAST(is_last);
    if (is_last && !round.plan[ENDED]) {
        double *plan = round.plan, *ledger = round.ledger, *in_all = ledger + ALLOWED * columns;
        FOR_THREADS(column, columns) {
            in_all[column] = 0;
            for (index_t piece = 0; piece < gridDim.x; ++piece) in_all[column] += pieces[piece * columns + column];
        }
        __syncthreads();
        if (threadIdx.x == 0) {
            for (index_t column = 0; column < columns; ++column) {
                ledger[TAKEN * columns + column] += in_all[column];
                ledger[LIMITS * columns + column] -= in_all[column];
                if (in_all[value] > 0) ledger[TYPICAL * columns + column] = in_all[column];
            }
            const bool is_limited = plan[BINDING] != NOTHING_BINDS || ledger[LIMITS * columns + TOWS] < 1;
            plan[ROUNDS] += 1;
            plan[ENDED] = is_limited || plan[SPREAD] <= FADED * plan[FIRST_SPREAD];
        }
    }
}
