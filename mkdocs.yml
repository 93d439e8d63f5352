site_name: lulcnet
site_description: Annual land-cover maps from satellite imagery, on your own CPUs or GPUs
strict: true
use_directory_urls: false # so that the built manual also opens from a disk

theme:
  name: material
  font: false # nothing is loaded from other sites
  palette: {primary: green, accent: teal}
  features: [navigation.tabs, navigation.indexes, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

not_in_nav: reference/commands/*.md

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Make maps:
          - how-to/get-scenes.md
          - how-to/choose-features.md
          - how-to/prepare-labels.md
          - how-to/improve-a-model.md
          - how-to/run-a-project.md
          - how-to/map-burned-area.md
      - Keep a collection:
          - how-to/add-a-year.md
          - how-to/correct-a-map.md
          - how-to/compare-collections.md
          - how-to/monitor-concessions.md
          - how-to/validate-a-map.md
          - how-to/publish.md
          - how-to/hand-over-a-project.md
      - Train networks:
          - how-to/bring-your-own-network.md
          - how-to/sweep-and-track.md
          - how-to/use-torchgeo.md
          - how-to/evaluate-and-export.md
      - Scale up:
          - how-to/use-a-gpu.md
          - how-to/run-on-a-cluster.md
          - how-to/run-in-a-cloud.md
      - Program:
          - how-to/use-python.md
          - how-to/add-a-sensor.md
          - how-to/extend.md
  - Method:
      - method/features.md
      - method/sampling.md
      - method/models.md
      - method/filters.md
      - method/segments.md
      - method/change.md
      - method/fire.md
      - method/accuracy.md
      - method/differences.md
      - method/measured-accuracy.md
      - method/performance.md
      - method/glossary.md
  - Reference:
      - reference/commands/index.md
      - reference/command-line.md
      - reference/project-file.md
      - reference/python.md
      - reference/sensors.md
      - reference/input-files.md
      - reference/formats.md
      - reference/output-folders.md
      - reference/limits.md
      - reference/architecture.md
