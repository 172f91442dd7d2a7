# Each target is an ordinary test, and under clang also a libFuzzer program: see ./run here.
fuzz_targets = {
  'image': [files('image.c', 'exercise.c', 'specimen.c'), fs_dep],
  'options': [files('options.c'), daemon_dep],
  'ring': [files('ring.c', 'specimen.c'), daemon_dep],
  'superblock': [files('superblock.c', 'exercise.c', 'specimen.c'), fs_dep],
}

foreach name, target : fuzz_targets
  cmocka_tests += {
    'name': 'fuzz_' + name,
    'sources': target[0] + files('replay.c'),
    'deps': [target[1]],
  }
  if cc.get_id() == 'clang'
    executable('fuzz_' + name, target[0],
      dependencies: target[1],
      link_args: '-fsanitize=fuzzer',
      build_by_default: false)
  endif
endforeach
