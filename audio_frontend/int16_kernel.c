/* y = x @ weight.T + bias in 16-bit integers, for x86 processors with AVX2. int16.py is its only caller.
 *
 * Each row of x and of the weight is rounded on a scale of its own. The sums are then exact, so a row's result depends
 * on no other row. That also makes one step of Strassen's method free of error: two rows of x and two of the weight,
 * each cut in half, take seven products of halves in place of eight.
 */
#include <immintrin.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* One tile of y is 2 * ROWS by 2 * COLUMNS. A quarter of it fills twelve of the sixteen registers. */
enum { ROWS = 6, COLUMNS = 16, PRODUCTS = 7 };
enum { BLOCK_TILES = 16 }; /* a thread rounds this many tiles of x at a time, so that they stay in its cache */

/* Strassen's factors, as sums of: the first row's two halves, then the second row's. */
typedef const int16_t Signs[PRODUCTS][4];
static Signs OF_X = {
    {1, 0, 0, 1}, {0, 0, 1, 1}, {1, 0, 0, 0}, {0, 0, 0, 1}, {1, 1, 0, 0}, {-1, 0, 1, 0}, {0, 1, 0, -1}};
static Signs OF_W = {
    {1, 0, 0, 1}, {1, 0, 0, 0}, {0, 0, 1, -1}, {-1, 1, 0, 0}, {0, 0, 0, 1}, {1, 0, 1, 0}, {0, 1, 0, 1}};

typedef uint32_t Sums __attribute__((vector_size(32))); /* unsigned, as a partial sum may wrap around */
typedef Sums Quarter[ROWS][2];

static inline long least(long a, long b) { return a < b ? a : b; }

/* Round row `number`, blank if there is none, to 2 * half integers. Returns what one unit stands for.
 * Two values must add up within 16 bits. A norm under 46,000 keeps any dot product within 32, by Cauchy-Schwarz. */
static float round_row(const float *matrix, long number, long count, long stride, long width, long half, int16_t *to) {
    if (number >= count) width = 0;
    const float *row = matrix + least(number, count - 1) * stride;
    float squares = 0, peak = 0;
#pragma omp simd simdlen(32) reduction(+ : squares) reduction(max : peak)
    for (long i = 0; i < width; i++) {
        squares += row[i] * row[i];
        peak = fabsf(row[i]) > peak ? fabsf(row[i]) : peak;
    }
    float by_norm = sqrtf(squares) / 46000, by_peak = peak / 16383;
    float unit = (by_peak > by_norm ? by_peak : by_norm) + 1e-20f, scale = 1 / unit;
    memset(to + width, 0, (2 * half - width) * sizeof *to);
    for (long i = 0; i < width; i++) to[i] = (int16_t)(int32_t)rintf(row[i] * scale);
    return unit;
}

static inline void factors(Signs signs, const int16_t *restrict pair, long half, int16_t *restrict to, long stride) {
#pragma GCC unroll 7
    for (int p = 0; p < PRODUCTS; p++)
        for (long i = 0; i < half; i++)
            to[p * stride + i] = signs[p][0] * pair[i] + signs[p][1] * pair[half + i] +
                                 signs[p][2] * pair[2 * half + i] + signs[p][3] * pair[3 * half + i];
}

/* `panels` is (tiles of columns, PRODUCTS, half / 2, COLUMNS, 2). Returns 0, or 1 when out of memory. */
int pack(const float *weight, long columns, long width, long half, int16_t *panels, float *units) {
    int16_t *pair = malloc((4 + PRODUCTS) * half * sizeof *pair);
    if (!pair) return 1;
    int16_t *sums = pair + 4 * half;
    for (long left = 0; left < columns; left += 2 * COLUMNS, panels += PRODUCTS * half * COLUMNS)
        for (long c = 0; c < COLUMNS; c++) {
            for (long side = 0, at = left + c; side < 2; side++, at += COLUMNS)
                units[at] = round_row(weight, at, columns, width, width, half, pair + 2 * half * side);
            factors(OF_W, pair, half, sums, half);
            for (long i = 0; i < PRODUCTS * half; i += 2) memcpy(panels + i * COLUMNS + 2 * c, sums + i, 4);
        }
    free(pair);
    return 0;
}

/* In assembly, because GCC reorders these five and copies registers between them. */
#define ADD_ROW(r)                                                           \
    __asm__("vpbroadcastd %4, %2; vpmaddwd %5, %2, %3; vpmaddwd %6, %2, %2;" \
            "vpaddd %3, %0, %0; vpaddd %2, %1, %1"                           \
            : "+x"(s[r][0]), "+x"(s[r][1]), "=&x"(t), "=&x"(u)               \
            : "m"(*(const int16_t(*)[2])(x + r * half)), "x"(left), "x"(right))

/* Meanwhile it prefetches the next rows of x, and the next panel from `later` on, `pace` bytes a step. */
static void product(const int16_t *x, const int16_t *w, long half, const char *later, long pace, Quarter out) {
    Quarter s = {0};
    const char *next = (const char *)(x + ROWS * half);
    for (const int16_t *end = x + half; x < end; next += 16 * ROWS, later += pace) {
        _mm_prefetch(next, _MM_HINT_T0);
        _mm_prefetch(next + 64, _MM_HINT_T0);
        _mm_prefetch(later, _MM_HINT_T1);
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++, x += 2, w += 2 * COLUMNS) {
            const __m256i *both = (const __m256i *)w;
            __m256i left = _mm256_loadu_si256(both), right = _mm256_loadu_si256(both + 1), t, u;
            ADD_ROW(0); ADD_ROW(1); ADD_ROW(2); ADD_ROW(3); ADD_ROW(4); ADD_ROW(5);
        }
    }
#pragma GCC unroll 6
    for (int r = 0; r < ROWS; r++) out[r][0] = s[r][0], out[r][1] = s[r][1];
}

/* With erf from Abramowitz and Stegun's formula 7.1.28, which is within 3e-7. */
static inline __m256 gelu(__m256 x) {
    __m256 size = _mm256_andnot_ps(_mm256_set1_ps(-0.0f), x), z = size * 0.70710678f;
    __m256 p = ((z * 0.0000430638f + 0.0002765672f) * z + 0.0001520143f) * z + 0.0092705272f;
    p = ((p * z + 0.0422820123f) * z + 0.0705230784f) * z + 1;
    p *= p, p *= p, p *= p, p *= p;
    return (x + size - size / p) * 0.5f;
}

static void finish(Quarter m[PRODUCTS], const float *x_units, const float *units, const float *bias, int activate,
                   float *y, long stride) {
    for (int r = 0; r < ROWS; r++)
        for (int v = 0; v < 2; v++) {
#define M(p) m[p - 1][r][v]
            Sums sums[4] = {M(1) + M(4) - M(5) + M(7), M(3) + M(5), M(2) + M(4), M(1) - M(2) + M(3) + M(6)};
#pragma GCC unroll 4
            for (int q = 0; q < 4; q++) {
                long row = q / 2 * ROWS + r, column = q % 2 * COLUMNS + 8 * v;
                __m256 value = _mm256_cvtepi32_ps((__m256i)sums[q]) * x_units[row];
                value = _mm256_fmadd_ps(value, _mm256_loadu_ps(units + column), _mm256_loadu_ps(bias + column));
                _mm256_storeu_ps(y + row * stride + column, activate ? gelu(value) : value);
            }
        }
}

/* Rows of x start `stride` apart and may overlap. y and `columns` are whole tiles. Returns as `pack` does. */
int multiply(const float *x, long rows, long stride, long width, long half, const int16_t *panels, const float *units,
             const float *bias, long columns, long activate, float *y, long threads) {
    long all = (rows + 2 * ROWS - 1) / (2 * ROWS), panel = half * COLUMNS, tile = half * ROWS;
    long blocks = least(all, ((all - 1) / (BLOCK_TILES * threads) + 1) * threads);
    int failed = 0;
#pragma omp parallel for num_threads(threads) reduction(| : failed)
    for (long block = 0; block < blocks; block++) {
        long first = all * block / blocks, tiles = all * (block + 1) / blocks - first, top = first * 2 * ROWS;
        int16_t *pair = aligned_alloc(32, (4 * half + PRODUCTS * tiles * tile) * sizeof *pair);
        if (!pair) {
            failed = 1;
            continue;
        }
        int16_t *sums = pair + 4 * half;
        float x_units[BLOCK_TILES * 2 * ROWS];
        Quarter products[BLOCK_TILES][PRODUCTS];
        for (long t = 0; t < tiles; t++)
            for (long r = 0; r < ROWS; r++) {
                for (long side = 0, at = t * 2 * ROWS + r; side < 2; side++, at += ROWS)
                    x_units[at] = round_row(x, top + at, rows, stride, width, half, pair + 2 * half * side);
                factors(OF_X, pair, half, sums + t * tile + r * half, tiles * tile);
            }
        const int16_t *w = panels;
        long pace = 256 / tiles;
        for (long left = 0; left < columns; left += 2 * COLUMNS) {
            for (long p = 0; p < PRODUCTS; p++, w += panel)
                for (long t = 0; t < tiles; t++)
                    product(sums + (p * tiles + t) * tile, w, half, (const char *)(w + panel + t * panel / tiles), pace,
                            products[t][p]);
            for (long t = 0; t < tiles; t++)
                finish(products[t], x_units + t * 2 * ROWS, units + left, bias + left, activate,
                       y + (top + t * 2 * ROWS) * columns + left, columns);
        }
        free(pair);
    }
    return failed;
}
