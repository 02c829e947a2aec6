"""Prices a book of different models on all devices. Without accelerators, it makes two CPUs."""

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import jaxheston as jh

jax.config.update("jax_num_cpu_devices", 2)
random, size = np.random.default_rng(0), 8 * jax.device_count()
ranges = (0.02, 0.2), (1, 4), (0.02, 0.2), (0.2, 1), (-0.9, 0)
models = jh.Heston(*(random.uniform(*limits, size) for limits in ranges))
market, option = jh.Market(100.0, 0.05), jh.Option([90, 100, 110], 1.0)
price_models = jax.vmap(lambda model: jh.price(model, market, option))

mesh, by_model = jax.make_mesh((jax.device_count(),), ("book",)), PartitionSpec("book")
book = jax.device_put(models, NamedSharding(mesh, by_model))
# The compiler shares out the work. With `shard_map`, each device is sure to keep to its own models.
by_device = jax.shard_map(price_models, mesh=mesh, in_specs=by_model, out_specs=by_model)
results = [jax.jit(function)(book) for function in (price_models, by_device)]

print(f"{results[0].size} prices on {len(results[0].devices())} devices")
print("Largest gap to one device:", abs(np.asarray(results) - price_models(models)).max())
