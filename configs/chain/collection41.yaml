# What MapBiomas Indonesia's Collection 4.1 adds after integration.
- window: {years: 3, exclude: [31, 33]}
- canopy: {above: 15, from: 13, to: 3}
- window: {years: 4}
- window: {years: 5}
- min_transition: {min_pixels: 6}
- stabilise: {class: 9, over: [3, 13, 21, 25], max_years: 6}
