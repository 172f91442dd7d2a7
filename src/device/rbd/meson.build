# Not has_header(): meson would remember its "no" after librbd-dev has been installed.
have_ceph = get_option('ceph').enabled() or (get_option('ceph').auto() and run_command(
  cc.cmd_array(), get_option('c_args'), '-fsyntax-only', '-include', 'rbd/librbd.h', '-xc',
  '/dev/null', check: false).returncode() == 0)

if have_ceph
  shared_module('rbd', 'claim.c', 'cluster.c', 'image.c', 'module.c', 'transfer.c',
    name_prefix: '',
    dependencies: [base_dep, cc.find_library('rbd'), cc.find_library('rados')],
    gnu_symbol_visibility: 'hidden',
    link_args: '-Wl,--exclude-libs,ALL',
    install: true,
    install_dir: get_option('libdir') / 'grainfs')
endif
