project(
  'sglasso',
  'c', 'cython',
  version: '0.2.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11,c11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

subdir('sglasso')

install_subdir(
  'sglasso',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: ['_engine', '__pycache__'],
  exclude_files: ['_core.pyx', 'meson.build'],
)
