cmocka_tests += [
  {'name': 'cache_contents', 'sources': files('contents.c', 'fixture.c'), 'deps': [cache_dep]},
  {'name': 'cache_balance', 'sources': files('balance.c', 'fixture.c'),
   'deps': [cache_dep, bench_dep]},
  {'name': 'cache_readers', 'sources': files('readers.c', 'fixture.c'), 'deps': [cache_dep],
   'suite': ['unit', 'portable']},
]
cmocka_tests += {'name': 'cache_coalescing', 'sources': files('coalescing.c', 'fixture.c'),
                 'deps': [cache_dep]}
