// Enough of CUDA to run the kernels on a CPU: blocks, threads, shared memory, barriers and ballots.
// A kernel with a barrier becomes a coroutine, and a block's threads are resumed in turn.
// Built with -fsanitize-coverage=trace-pc, it also counts the basic blocks that each thread runs.
#include <algorithm>
#include <cmath>
#include <coroutine>
#include <cstdlib>
#include <cstring>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

struct dim3 { unsigned x, y; };
static dim3 threadIdx, blockIdx, blockDim, gridDim;

// The thread that is running stops here: at a barrier's line, or at its end (line 0).
static std::coroutine_handle<> waiting;
static int waiting_line;

struct Barrier {
    int line;
    bool await_ready() { return false; }
    void await_suspend(std::coroutine_handle<> thread) { waiting = thread, waiting_line = line; }
    void await_resume() {}
};

// A ballot is a barrier at which each thread of a one-warp block casts a bit.
static unsigned votes_cast, votes_counted;

struct Ballot : Barrier {
    bool vote;
    void await_suspend(std::coroutine_handle<> thread) {
        if (blockDim.x != 32) std::abort();
        votes_cast |= (unsigned)vote << threadIdx.x;
        Barrier::await_suspend(thread);
    }
    unsigned await_resume() { return votes_counted; }
};

using std::sqrt;
static int __ffs(unsigned bits) { return __builtin_ffs(bits); }
static int __popc(unsigned bits) { return __builtin_popcount(bits); }
static void __threadfence() {}
static void atomicOr(unsigned* word, unsigned bits) { *word |= bits; }
static unsigned atomicInc(unsigned* count, unsigned last) { return std::exchange(*count, *count >= last ? 0 : *count + 1); }
static double cospi(double x) { return std::cos(M_PI * x); }

template <class... Arguments> struct std::coroutine_traits<void, Arguments...> {
    struct promise_type {
        void get_return_object() {}
        std::suspend_never initial_suspend() { return {}; }
        std::suspend_never final_suspend() noexcept { return {}; }
        void return_void() {}
        void unhandled_exception() { std::abort(); }
    };
};

// g++ cannot give a coroutine C linkage, so a dummy declaration uses up the `extern "C"`.
#define __global__ void unused();
#define __device__
#define __shared__
#define __syncthreads() co_await Barrier{__LINE__}
#define __ballot_sync(lanes, vote) (co_await Ballot{{__LINE__}, vote})
// Shared memory is a heap block of the exact size asked for, so that the sanitizer sees overruns.
extern "C" { double (*shared_block)[]; }
#define shared (*shared_block)

// The last launch's longest serial path: in its slowest block, the sum over the stretches between
// barriers of the slowest thread's steps.
static long steps;
extern "C" { long longest_path; }
extern "C" __attribute__((no_sanitize_coverage)) void __sanitizer_cov_trace_pc() { ++steps; }

// As under CuPy's -ftz=true, subnormal numbers are zero. On x86 that holds for float64 too.
struct FlushingToZero {
#ifdef __SSE__
    const unsigned before = __builtin_ia32_stmxcsr();
    FlushingToZero() { __builtin_ia32_ldmxcsr(before | 0x8040); }
    ~FlushingToZero() { __builtin_ia32_ldmxcsr(before); }
#endif
};

template <class T> std::string type_name() {
    if constexpr (std::is_pointer_v<T>) return type_name<std::remove_cv_t<std::remove_pointer_t<T>>>() + "*";
    else if constexpr (std::is_class_v<T>) return "void" + std::to_string(8 * sizeof(T));
    else return (std::is_floating_point_v<T> ? "float" : std::is_signed_v<T> ? "int" : "uint") + std::to_string(8 * sizeof(T));
}

template <class... A> const char* signature(void (*)(A...)) {
    return strdup(((type_name<A>() + " ") + ...).c_str());
}

// shape: the grid's x and y, the block's x and y, shared bytes, and whether blocks and threads run backwards.
// Returns 1 if a block's threads did not all reach the same barrier.
template <class... A> int launch(void (*kernel)(A...), const unsigned* shape, void** arguments) {
    gridDim = {shape[0], shape[1]}, blockDim = {shape[2], shape[3]};
    const unsigned threads = blockDim.x * blockDim.y;
    auto start = [&]<size_t... I>(std::index_sequence<I...>) { kernel(*(A*)arguments[I]...); };
    const FlushingToZero flushing;
    longest_path = 0;
    for (unsigned order = 0; order < gridDim.x * gridDim.y; ++order) {
        const unsigned block = shape[5] ? gridDim.x * gridDim.y - 1 - order : order;
        blockIdx = {block % gridDim.x, block / gridDim.x};
        std::vector<unsigned char> memory(shape[4], 0xFF);  // NaN until it is written
        shared_block = (double (*)[])memory.data();
        std::vector<std::coroutine_handle<>> paused(threads);
        long path = 0;
        for (int line = -1; line != 0; votes_counted = votes_cast, votes_cast = 0) {
            long slowest = 0;
            for (unsigned turn = 0; turn < threads; ++turn) {
                const unsigned n = shape[5] ? threads - 1 - turn : turn;
                threadIdx = {n % blockDim.x, n / blockDim.x}, waiting_line = 0, steps = 0;
                if (paused[n]) paused[n].resume();
                else start(std::index_sequence_for<A...>{});
                slowest = std::max(slowest, steps);
                if (turn && waiting_line != line) return 1;
                paused[n] = waiting, line = waiting_line;
            }
            path += slowest;
        }
        longest_path = std::max(longest_path, path);
    }
    return 0;
}

#define EXPORT(name) \
    extern "C" const char* name##_signature() { return signature(name); } \
    extern "C" int name##_launch(const unsigned* shape, void** arguments) { return launch(name, shape, arguments); }
