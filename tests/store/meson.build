foreach name : ['commit', 'extents']
  cmocka_tests += {
    'name': 'store_' + name,
    'sources': files(name + '.c', 'fixture.c'),
    'deps': [store_dep],
  }
endforeach
