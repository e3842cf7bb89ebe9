import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

del sys.argv[1:]  # pytest has read them, and Firedrake would hand them to PETSc
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OMP_THREAD_LIMIT", "1")
# Open MPI 4 and 5: allow three ranks on two busy cores, and root in a container.
os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
os.environ.setdefault("OMPI_MCA_hwloc_base_binding_policy", "none")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("quick")

# Folders and files whose tests run whole estimates, meshers or other processes.
SLOW = """
anatomy api cli gradient reports studies experiments fem/test_meshes_and_solvers.py model/test_holes.py
formats/test_mesh_writers.py inference/test_estimation.py inference/test_flaws.py inference/test_locating.py
inference/test_statistics.py test_compatibility.py test_docs.py test_faults.py test_parallel.py test_scripts.py
"""


def pytest_collection_modifyitems(items):
    for item in items:
        if any(item.path.is_relative_to(Path(__file__).parent / name) for name in SLOW.split()):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # or each collection would visit the million objects that the imports made
