"""Monte Carlo with diffrax, under `jit` and `vmap`, for `equation_checks.py peer`. It needs jax and diffrax alone.

usage: diffrax_peer.py MODEL INPUT.npz SOLVER RTOL OUTPUT.npz

It saves the trajectories and the processor time of the whole call, with its compiling but without the imports.
"""

import sys
import time

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def hodgkin_huxley(t, y, parameters):
    (V, m, h, n), (gNa, gK, current) = y, parameters
    am, bm = 0.1 * (V + 40) / -jnp.expm1(-(V + 40) / 10), 4 * jnp.exp(-(V + 65) / 18)
    ah, bh = 0.07 * jnp.exp(-(V + 65) / 20), 1 / (1 + jnp.exp(-(V + 35) / 10))
    an, bn = 0.01 * (V + 55) / -jnp.expm1(-(V + 55) / 10), 0.125 * jnp.exp(-(V + 65) / 80)
    dV = current - gNa * m**3 * h * (V - 50) - gK * n**4 * (V + 77) - 0.3 * (V + 54.387)
    return jnp.array([dV, am * (1 - m) - bm * m, ah * (1 - h) - bh * h, an * (1 - n) - bn * n])


def robertson(t, y, parameters):
    (a, b, c), (k1, k2, k3) = y, parameters
    r1, r2, r3 = k1 * a, k2 * b * b, k3 * b * c
    return jnp.array([r3 - r1, r1 - r2 - r3, r2])


def main(model, source, solver, rtol, target):
    given = np.load(source)
    times, start, rates = given["times"], jnp.array(given["start"]), globals()[model]

    def run(parameters):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(rates),
            getattr(diffrax, solver)(),
            times[0],
            times[-1],
            None,
            start,
            parameters,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(float(rtol), float(rtol) * given["least"]),
            max_steps=100_000,
        ).ys

    began = time.process_time()
    states = np.asarray(jax.jit(jax.vmap(run))(given["points"]))
    np.savez(target, states=states.swapaxes(0, 1), seconds=time.process_time() - began)


if __name__ == "__main__":
    main(*sys.argv[1:])
