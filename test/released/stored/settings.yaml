tracker:
  features: 40
dense:
  features: 200
