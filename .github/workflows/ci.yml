name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # .ci/run installs Debian's packages as root. On the runner itself the user is not root, and Chromium is a snap.
    # This image has git, without which the checkout has no history, and the oldest Python that Cierre allows.
    container:
      image: python:3.11-bookworm
      # The tests kill many processes, and an init reaps their children.
      options: --init
    steps:
      - uses: actions/checkout@v5
        with:
          # The upgrade tests run earlier releases, which they take from the history.
          fetch-depth: 0
          persist-credentials: false
      - name: Let git read a checkout that belongs to the runner's user
        run: git config --system --add safe.directory "$GITHUB_WORKSPACE"
      - run: bash .ci/run
