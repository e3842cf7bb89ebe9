/* The right-hand side of one time step. kernel.py puts these in front:
 *
 *   NODES, POINTS       of a cell and of its quadrature rule
 *   LEAD, PAST, AHEAD   the step's weights
 *   CONSTANTS           how many the kinetics have; they come as k
 *   current, growth     I and R at (u, w, k)
 *   d_current, d_growth their changes by (du, dw, dk)
 */
#include <stddef.h>
#include <string.h>

typedef struct { const int *starts, *columns; const double *values; } Matrix;
typedef struct { int size, cells; const int *nodes; const double *basis, *weights; } Quadrature;
/* Four rows at a node, which one instruction multiplies. */
typedef double Lanes __attribute__((vector_size(32), aligned(8)));

enum Integrand { CURRENT, BY_U, BY_W };
/* The sums over the last steps that each row keeps. */
enum Sum { POTENTIAL, RECOVERY, AHEAD_U, AHEAD_I, LOAD, SUMS };
static const double FIXED[CONSTANTS] = {0};

/* ∫ c χ g φ for each basis function φ, where g is I, or v times a slope of I. */
static inline __attribute__((always_inline)) void integrate(
    Quadrature rule, const double *k, enum Integrand kind, const double *u, const double *w, const double *v,
    double *restrict load)
{
    double basis[NODES][POINTS], across[POINTS][NODES];
    for (int b = 0; b < NODES; b++)
        for (int q = 0; q < POINTS; q++)
            basis[b][q] = across[q][b] = rule.basis[b * POINTS + q];
    memset(load, 0, rule.size * sizeof *load);
    for (size_t cell = 0; cell < (size_t)rule.cells; cell++) {
        const int *nodes = rule.nodes + cell * NODES;
        double us[POINTS] = {0}, ws[POINTS] = {0}, vs[POINTS] = {0}, terms[POINTS], sums[NODES] = {0};
        for (int b = 0; b < NODES; b++) {
            const double ub = u[nodes[b]], wb = w[nodes[b]], vb = kind == CURRENT ? 0 : v[nodes[b]];
#pragma omp simd
            for (int q = 0; q < POINTS; q++) {
                us[q] += ub * basis[b][q];
                ws[q] += wb * basis[b][q];
                vs[q] += vb * basis[b][q];
            }
        }
#pragma omp simd
        for (int q = 0; q < POINTS; q++) {
            const double du = kind == BY_U ? vs[q] : 0, dw = kind == BY_W ? vs[q] : 0;
            const double g = kind == CURRENT ? current(us[q], ws[q], k) : d_current(us[q], ws[q], k, du, dw, FIXED);
            terms[q] = rule.weights[cell * POINTS + q] * g;
        }
        for (int q = 0; q < POINTS; q++)
#pragma omp simd
            for (int b = 0; b < NODES; b++)
                sums[b] += terms[q] * across[q][b];
        for (int b = 0; b < NODES; b++)
            load[nodes[b]] += sums[b];
    }
}

/* Σ PAST x + Σ AHEAD y over this step and the last two, whose shares of the coming sums are in `later`. */
static inline double summed(double *later, size_t size, enum Sum sum, size_t node, double x, double y)
{
    double *next = later + 2 * sum * size + node, *last = next + size;
    const double total = *next + PAST[0] * x + AHEAD[0] * y;
    *next = *last + PAST[1] * x + AHEAD[1] * y;
    *last = PAST[2] * x + AHEAD[2] * y;
    return total;
}

static inline double product(Matrix matrix, size_t row, const double *x)
{
    double sum = 0;
    for (int entry = matrix.starts[row]; entry < matrix.starts[row + 1]; entry++)
        sum += matrix.values[entry] * x[matrix.columns[entry]];
    return sum;
}

/* Adds the matrix times columns, which lie side by side at each node, to as many rows. */
static void add_products(Matrix matrix, size_t size, size_t free, int rows, const double *columns, double *right)
{
    const size_t width = (rows + 3) / 4 * 4;
    for (size_t i = 0; i < free; i++)
        for (int first = 0; first < rows; first += 4) {
            Lanes sum = {0};
            for (int entry = matrix.starts[i]; entry < matrix.starts[i + 1]; entry++)
                sum += matrix.values[entry] * *(const Lanes *)(columns + matrix.columns[entry] * width + first);
            for (int row = first; row < rows && row < first + 4; row++)
                right[row * size + i] += sum[row - first];
        }
}

/* Takes w a step on, and writes the right-hand sides for u. Row 0 is the beat, and the others are its derivatives.
 * Those of the nodes from `free` on are the extrapolated potentials. `work` has room for rows + 7 of them. */
void advance(
    Quadrature rule, const double *k, double step, double reaction, int free, Matrix mass, Matrix inert,
    Matrix by_conduction, Matrix by_reaction, const double *by_constants, int rows, const double *restrict u,
    double *restrict w, double *restrict later, double *restrict work, double *restrict right)
{
    const size_t n = rule.size, width = rows == 1 ? 1 : (rows + 3) / 4 * 4;
    double *ahead_u = work, *ahead_i = work + n, *currents = work + 2 * n, *columns = work + 3 * n;
    integrate(rule, k, CURRENT, u, w, NULL, right);
#pragma omp simd
    for (size_t i = 0; i < n; i++) {
        right[i] = -summed(later, n, LOAD, i, 0, right[i]);
        ahead_u[i] = summed(later, n, AHEAD_U, i, 0, u[i]);
        ahead_i[i] = summed(later, n, AHEAD_I, i, 0, current(u[i], w[i], k));
        columns[i * width] = summed(later, n, POTENTIAL, i, u[i] / step, 0);
    }
    memcpy(right + free, ahead_u + free, (n - free) * sizeof *right);
    for (size_t row = 1; row < (size_t)rows; row++) {
        const double *du = u + row * n, *dk = by_constants + (row - 1) * CONSTANTS;
        double *dw = w + row * n, *own = later + row * 2 * SUMS * n;
#pragma omp simd
        for (size_t i = 0; i < n; i++) {
            const double di = d_current(u[i], w[i], k, du[i], dw[i], dk), dr = d_growth(u[i], w[i], k, du[i], dw[i], dk);
            currents[i] = summed(own, n, AHEAD_I, i, 0, di);
            columns[i * width + row] = summed(own, n, POTENTIAL, i, du[i] / step, -reaction * di);
            dw[i] = summed(own, n, RECOVERY, i, dw[i], step * dr) / LEAD;
        }
        for (size_t i = 0, at = (row - 1) * n; i < (size_t)free; i++, at++)
            right[row * n + i] =
                product(inert, i, currents) - product(by_conduction, at, ahead_u) - product(by_reaction, at, ahead_i);
        for (size_t i = free; i < n; i++)
            right[row * n + i] = summed(own, n, AHEAD_U, i, 0, du[i]);
    }
#pragma omp simd
    for (size_t i = 0; i < n; i++)
        w[i] = summed(later, n, RECOVERY, i, w[i], step * growth(u[i], w[i], k)) / LEAD;
    if (rows > 1)
        add_products(mass, n, free, rows, columns, right);
    else
        for (size_t i = 0; i < (size_t)free; i++)
            right[i] += product(mass, i, columns);
}

/* For the adjoint (v, z): R_u z - ∫ c χ I_u v φ, and then the same by w. */
void react_backwards(
    Quadrature rule, const double *k, const double *u, const double *w, const double *v, const double *z, double *loads)
{
    double *by_u = loads, *by_w = loads + rule.size;
    integrate(rule, k, BY_U, u, w, v, by_u);
    integrate(rule, k, BY_W, u, w, v, by_w);
    for (int i = 0; i < rule.size; i++) {
        by_u[i] = d_growth(u[i], w[i], k, z[i], 0, FIXED) - by_u[i];
        by_w[i] = d_growth(u[i], w[i], k, 0, z[i], FIXED) - by_w[i];
    }
}
