import importlib.metadata
import os

# Most of the suite's time goes to compiling kernels that then run for milliseconds.
# XLA aborts on a flag that it does not know, so the second is kept to the versions that have it.
FLAGS = ["--xla_backend_optimization_level=0"]
if importlib.metadata.version("jaxlib").startswith("0.10."):
    FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(FLAGS))
os.environ["MPLBACKEND"] = "Agg"
