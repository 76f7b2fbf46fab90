site_name: gridcascade
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Start: index.md
  - Tutorials:
      - Planning: planning.md
      - A sweep: tutorials/sweep.md
      - An outage log: tutorials/log.md
      - A new mechanism: tutorials/mechanism.md
      - A mitigation study: tutorials/mitigation.md
      - Does DC miss anything?: tutorials/ac.md
      - Long-term evolution: tutorials/evolution.md
  - Guides:
      - Grids: grids.md
      - Tables: tables.md
      - Commands: commands.md
      - Rare events: rare-events.md
      - Mitigation: mitigation.md
      - The AC check: ac.md
      - Runs: runs.md
  - Reference:
      - Models: models.md
      - A year: year.md
      - Operating states: operating-states.md
      - Equipment: equipment.md
      - Keys: keys.md
      - API: api.md
      - Mechanisms: mechanisms.md
      - Estimators: estimators.md
      - Theory: theory.md
      - Studies: studies.md
      - Benchmark: benchmark.md
      - Architecture: architecture.md
