# Tests against the real @std packages, and publishes to JSR on a tag such as v0.2.0.
name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

env:
  DENO_VERSION: 2.9.6
  OLDEST_DENO_VERSION: 2.9.0

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ env.DENO_VERSION }}
      # Unlike the set-up task, this fails when JSR is out of reach, and links no stand-in.
      - run: deno install
      - run: deno fmt --check
      - run: deno lint
      - run: deno task test
      - run: deno test -A tests/packaging/*_check.ts
      - run: deno publish --dry-run

  oldest:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ env.OLDEST_DENO_VERSION }}
      - run: deno install
      - run: deno test -A tests/servers/all_servers_test.ts tests/mixins/{relay/relay,threading/threading,forking/forking}_test.ts

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [test, oldest]
    runs-on: ubuntu-latest
    timeout-minutes: 10
    permissions:
      contents: read
      # JSR takes the workflow's own identity in place of a stored token.
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ env.DENO_VERSION }}
      - name: Check that the tag is the version in deno.json
        run: |
          version="v$(jq -r .version deno.json)"
          if [ "$GITHUB_REF_NAME" != "$version" ]; then
            echo "Cannot publish $GITHUB_REF_NAME: deno.json says $version" >&2
            exit 1
          fi
      - run: deno publish
