# For the raw maps of one theme.
- gap_fill
- first_year: {classes: vegetation} # so that a clearing in the second year survives
- window: {years: 3}
- window: {years: 4}
- window: {years: 5}
- last_year: {classes: [anthropic, theme]} # so that a new clearing survives
- frequency
- incidence: {max_changes: 8, min_pixels: 6}
- spatial: {min_pixels: 5}
