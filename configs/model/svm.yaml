kind: svm
c: null
gamma: null
max_samples: 10000
