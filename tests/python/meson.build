cmocka_tests += {'name': 'client_rows', 'sources': files('rows.c'), 'deps': [client_dep]}

# Not in the suite 'mount': without FUSE, the cases on plain files still run.
foreach name : ['torch', 'programs', 'table', 'lifetime', 'bags', 'npy']
  python_tests += {'name': 'python_' + name, 'script': files('test_' + name + '.py'),
                   'suite': 'python'}
endforeach
