/* W1 by hand: tiles of cells in SIMD lanes, glibc's vector exp and log, and OpenMP. */
#include <math.h>

enum { TILE = 64, RENORMALISE_EVERY = 8 };

void exponents(long cells, long steps, double w, const double *lam, const double *c, double *out)
{
#pragma omp parallel for schedule(dynamic, 16)
    for (long first = 0; first < cells; first += TILE) {
        double x[TILE], y[TILE], u[TILE], v[TILE], growth[TILE];
        for (int i = 0; i < TILE; i++)
            x[i] = 1, y[i] = 0.5, u[i] = 0.6, v[i] = 0.8, growth[i] = 0;
        for (long step = 1; step <= steps; step++) {
#pragma omp simd
            for (int i = 0; i < TILE; i++) {
                double share = 1 / (1 + w * y[i]);
                double escape = exp(-y[i] * share);
                double survival = lam[first + i] * exp(-x[i]) * escape;
                double attack = x[i] * share * share * v[i];
                double du = survival * ((1 - x[i]) * u[i] - attack);
                v[i] = c[first + i] * ((1 - escape) * u[i] + escape * attack);
                u[i] = du;
                y[i] = c[first + i] * x[i] * (1 - escape);
                x[i] *= survival;
            }
            if (step % RENORMALISE_EVERY && step < steps)
                continue;
#pragma omp simd
            for (int i = 0; i < TILE; i++) {
                double square = u[i] * u[i] + v[i] * v[i], shrink = 1 / sqrt(square);
                growth[i] += 0.5 * log(square);
                u[i] *= shrink, v[i] *= shrink;
            }
        }
        for (int i = 0; i < TILE; i++)
            out[first + i] = growth[i] / steps;
    }
}
