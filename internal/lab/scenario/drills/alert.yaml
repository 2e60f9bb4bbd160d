about: One device raises an alert, the others confirm it, one more switches on late, and it is cancelled.
devices:
  - {name: unit, count: 6}
steps:
  - alert: unit1
  - {at: 1s, join: unit-last}
  - expect: everyone confirms the alert
    on: unit1
    confirmed_by: all
    within: 9.5s                # two repeats, under the standard timing
  - cancel: unit1
  - {expect: everyone confirms the cancel, on: unit1, confirmed_by: all, within: 3s}
