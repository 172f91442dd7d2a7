foreach name : ['check_layers', 'count_cases']
  python_tests += {'name': name, 'script': files('test_' + name + '.py')}
endforeach
