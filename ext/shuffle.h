/* Shuffles of GCC's and Clang's generic vectors, for the including file's `real` and LANES. */

/* The list index(0, arg), index(1, arg), ... with one entry per lane. */
#undef EACH
#define EACH2(index, arg, at) index(at, arg), index(at + 1, arg)
#define EACH4(index, arg, at) EACH2(index, arg, at), EACH2(index, arg, at + 2)
#define EACH8(index, arg, at) EACH4(index, arg, at), EACH4(index, arg, at + 4)
#if LANES == 2
#define EACH(index, arg) EACH2(index, arg, 0)
#elif LANES == 4
#define EACH(index, arg) EACH4(index, arg, 0)
#elif LANES == 8
#define EACH(index, arg) EACH8(index, arg, 0)
#else
#define EACH(index, arg) EACH8(index, arg, 0), EACH8(index, arg, 8)
#endif

/* Lanes of a and b by their indices, where b's follow a's. */
#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define LANE_INDEX __typeof__(_Generic((real)0, float: (int32_t)0, double: (int64_t)0))
#define LANE_INDICES LANE_INDEX __attribute__((vector_size(LANES * sizeof(real))))
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (LANE_INDICES){__VA_ARGS__})
#endif
