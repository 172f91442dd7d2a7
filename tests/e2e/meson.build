# Meson starts tests in this order, so the slow ones come first.
foreach name : ['install', 'demo', 'programs', 'random_calls', 'recovery', 'kill', 'space', 'round_trip', 'reads',
                'bad_input', 'mounting', 'data', 'mmap', 'names', 'listing', 'attributes',
                'permissions', 'trace', 'hints']
  python_tests += {
    'name': 'e2e_' + name,
    'script': files('test_' + name + '.py'),
    'suite': ['e2e', 'mount'] + (name in ['random_calls', 'mmap'] ? ['threads'] : []),
  }
endforeach
