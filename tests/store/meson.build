foreach name : ['check', 'commit', 'extents', 'rebuild']
  cmocka_tests += {
    'name': 'store_' + name,
    'sources': files(name + '.c', 'fixture.c', 'findings.c'),
    'deps': [store_dep],
  }
endforeach
