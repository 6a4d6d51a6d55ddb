site_name: jaxparis
site_description: Parisian and ParAsian options, priced as arrays in JAX
strict: true
validation:
  nav: { omitted_files: warn }
  links: { anchors: warn }

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions: [tables, pycon, pymdownx.highlight, pymdownx.superfences]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warnings: false }

nav:
  - Home: index.md
  - tutorial.md
  - Describe a trade: [contracts.md, dates.md, notes.md, convertibles.md, own-contracts.md]
  - Describe a market: [markets.md, surfaces.md]
  - Work with it: [greeks.md, solving.md, closes.md, hedging.md]
  - Run a book: [books.md, bond-books.md, market-data.md, risk.md]
  - Go faster: [performance.md, scaling.md]
  - How it works: [methods.md, formulas.md, induction.md, monte-carlo.md, papers.md, architecture.md]
  - reference.md
