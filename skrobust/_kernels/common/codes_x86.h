/* `AddProducts` in the byte instructions of x86-64, and the choice among them at run time.
 *
 * These multiply by bytes that are ZERO too high, so each sum starts at minus what that adds. */

#if defined(__x86_64__) && defined(__GNUC__) && (__GNUC__ >= 9 || __clang_major__ >= 9)
#include <immintrin.h>

static inline int32_t four_bytes(const uint8_t *bytes)
{
    int32_t four;
    memcpy(&four, bytes, sizeof four);
    return four;
}

/* A sum of 16 bits may wrap around on the way, since its last value fits. */
__attribute__((target("avx2"))) static void avx2_products(
    const int8_t *restrict tile, const uint8_t *restrict bytes, ptrdiff_t length, ptrdiff_t width,
    ptrdiff_t count, int32_t *restrict products)
{
    const __m256i *columns = (const __m256i *)tile, zeros = _mm256_set1_epi8(ZERO);
    __m256i starts[2] = {_mm256_setzero_si256(), _mm256_setzero_si256()};
    for (ptrdiff_t at = 0; at < length; at += 4)
        for (int side = 0; side < 2; side++) {
            __m256i column = _mm256_loadu_si256(columns + at / 2 + side);
            starts[side] = _mm256_sub_epi16(starts[side], _mm256_maddubs_epi16(zeros, column));
        }
    for (ptrdiff_t first = 0; first < count; first += BATCH, bytes += BATCH * width) {
        __m256i sums[BATCH][2], *out = (__m256i *)(products + first * LANES);
        const __m256i *column = columns;
        for (int point = 0; point < BATCH; point++)
            sums[point][0] = starts[0], sums[point][1] = starts[1];
        UNROLL(2) for (ptrdiff_t at = 0; at < length; at += 4, column += 2) {
            __m256i left = _mm256_loadu_si256(column), right = _mm256_loadu_si256(column + 1);
            for (int point = 0; point < BATCH; point++) {
                __m256i four = _mm256_set1_epi32(four_bytes(bytes + point * width + at));
                __m256i *own = sums[point];
                own[0] = _mm256_add_epi16(own[0], _mm256_maddubs_epi16(four, left));
                own[1] = _mm256_add_epi16(own[1], _mm256_maddubs_epi16(four, right));
            }
        }
        for (int point = 0; point < BATCH; point++)
            for (int side = 0; side < 2; side++, out++) {
                __m256i both = _mm256_madd_epi16(sums[point][side], _mm256_set1_epi16(1));
                _mm256_storeu_si256(out, _mm256_add_epi32(_mm256_loadu_si256(out), both));
            }
    }
}

/* Each point has two sums, so that one instruction need not wait for the last. */
__attribute__((target("avx512f,avx512vnni"))) static void vnni_products(
    const int8_t *restrict tile, const uint8_t *restrict bytes, ptrdiff_t length, ptrdiff_t width,
    ptrdiff_t count, int32_t *restrict products)
{
    __m512i excess = _mm512_setzero_si512(), zeros = _mm512_set1_epi32(ZERO * 0x01010101);
    for (ptrdiff_t at = 0; at < length; at += 4)
        excess = _mm512_dpbusd_epi32(excess, zeros, _mm512_loadu_si512(tile + at * LANES));
    for (ptrdiff_t first = 0; first < count; first += BATCH, bytes += BATCH * width) {
        __m512i sums[BATCH][2];
        int32_t *out = products + first * LANES;
        for (int point = 0; point < BATCH; point++) {
            sums[point][0] = _mm512_sub_epi32(_mm512_loadu_si512(out + point * LANES), excess);
            sums[point][1] = _mm512_setzero_si512();
        }
        for (ptrdiff_t at = 0; at < length; at += 8)
            for (int side = 0; side < 2; side++) {
                __m512i column = _mm512_loadu_si512(tile + (at + 4 * side) * LANES);
                for (int point = 0; point < BATCH; point++) {
                    int32_t four = four_bytes(bytes + point * width + at + 4 * side);
                    sums[point][side] =
                        _mm512_dpbusd_epi32(sums[point][side], _mm512_set1_epi32(four), column);
                }
            }
        for (int point = 0; point < BATCH; point++)
            _mm512_storeu_si512(out + point * LANES,
                                _mm512_add_epi32(sums[point][0], sums[point][1]));
    }
}

/* Return the quickest way that this processor has, up to a level: 0 is plain C, 1 is AVX2, and 2 is
 * AVX-512 VNNI. */
static AddProducts *quickest_products(int level)
{
    if (level >= 2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vnni"))
        return vnni_products;
    return level >= 1 && __builtin_cpu_supports("avx2") ? avx2_products : portable_products;
}

#else
static AddProducts *quickest_products(int level) { return portable_products; }
#endif
