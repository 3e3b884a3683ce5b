# Contraction allows fused multiply-adds; nothing here reorders arithmetic or assumes finite values.
c_args = cc.get_supported_arguments('-fno-math-errno', '-ffp-contract=fast')

levels = {'portable': []}
dispatch_args = []
if not get_option('portable') and host_machine.cpu_family() == 'x86_64' and cc.links(
  'int main(void) { return __builtin_cpu_supports("avx512vl"); }',
  name: 'run-time CPU detection',
)
  levels += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx2', '-mfma', '-mavx512f', '-mavx512dq', '-mavx512vl'],
  }
  dispatch_args += '-DX86_LEVELS'
endif

kernels = []
foreach level, flags : levels
  kernels += static_library(
    'kernels_' + level,
    '_engine/kernels/kernels.c',
    c_args: c_args + flags + ['-DLEVEL=' + level],
    gnu_symbol_visibility: 'hidden',
    pic: true,
  )
endforeach

libm = cc.find_library('m', required: false)
if host_machine.system() == 'linux' and cc.links(
  '''#include <math.h>
  __asm__(".symver log, log@GLIBC_2.2.5");
  int main(int count, char **words) { return log(count); }''',
  dependencies: libm,
  name: 'log of old glibc',
)
  c_args += '-DOLD_GLIBC_LOG'
endif

# SciPy names its BLAS integer type from version 1.18.
has_blas_int = run_command(
  py, '-c',
  'import pathlib, scipy; print("blas_int" in (pathlib.Path(scipy.__path__[0]) / "linalg/cython_blas.pxd").read_text())',
  check: true,
).stdout().strip() == 'True'
configure_file(
  input: '_engine/runtime/blas_int.pxi.in',
  output: 'blas_int.pxi',
  configuration: {
    'DECLARATION': has_blas_int ? 'from scipy.linalg.cython_blas cimport blas_int' : 'ctypedef int blas_int',
  },
)

checks = get_option('boundscheck') ? 'True' : 'False'
py.extension_module(
  '_core',
  ['_core.pyx', '_engine/kernels/dispatch.c'],
  cython_args: [
    '-I', meson.current_build_dir(),
    '-X', 'boundscheck=@0@,initializedcheck=@0@,wraparound=False,cdivision=True,cpow=True'.format(checks),
  ],
  c_args: c_args + dispatch_args,
  include_directories: ['_engine/kernels', '_engine/runtime'],
  link_with: kernels,
  dependencies: libm,
  limited_api: '3.11',
  install: true,
  subdir: 'sglasso',
)
