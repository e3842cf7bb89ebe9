# Sourced by the other scripts. Finds the environment with shell built-ins alone, so it costs no time.
# Sets: checkout, managed (the environment that scripts/setup builds), python (empty if none is ready).
checkout=$(cd "${BASH_SOURCE[0]%/*}/.." && pwd)
pins=$(<"$checkout/scripts/versions.txt")
firedrake_version=${pins#*$'\n'firedrake==}
firedrake_version=${firedrake_version%%$'\n'*}
managed=${TOPO_FIREDRAKE_ENV:-${XDG_DATA_HOME:-$HOME/.local/share}/topo-firedrake/firedrake-$firedrake_version}

active_firedrake() {
  local prefix=${VIRTUAL_ENV:-${CONDA_PREFIX:-}} found
  if [[ -z $prefix ]]; then
    found=$(command -v firedrake-check) || return 1
    prefix=${found%/bin/*}
  fi
  [[ -x $prefix/bin/python3 ]] || return 1
  for found in "$prefix"/lib/python3*/{site,dist}-packages/firedrake-*.dist-info; do
    [[ -d $found ]] && active=$prefix && return
  done
  return 1
}

active= python=
if active_firedrake; then
  python=$active/bin/python3
elif [[ -f $managed/stages/packages && $(<"$managed/stages/packages") == "$pins" ]]; then
  python=$managed/bin/python3
fi

# Makes $python run this checkout's code, whatever else is installed.
enter_environment() {
  if [[ -z $python ]]; then
    "$checkout/scripts/setup" >&2 || exit
    python=$managed/bin/python3
  fi
  export PATH=${python%/*}:$PATH PYTHONPATH=$checkout${PYTHONPATH:+:$PYTHONPATH}
  export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1}
  # These may point at another PETSc, which the managed Firedrake was not built against.
  [[ -n $active ]] || unset PETSC_DIR PETSC_ARCH
}
