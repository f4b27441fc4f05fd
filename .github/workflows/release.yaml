name: Release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read
  packages: write
# REGISTRY is a variable of the repository: the host alone. Two secrets may name another login.
env:
  REGISTRY: ${{ vars.REGISTRY }}

jobs:
  release:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: The tag is the version
        run: |
          version=${GITHUB_REF_NAME#v}
          grep -Fx "version = \"$version\"" pyproject.toml
          grep -Fx "version: $version" helm/freshframe/Chart.yaml
          grep -Fx "appVersion: $version" helm/freshframe/Chart.yaml
          echo "VERSION=$version" >>"$GITHUB_ENV"
          echo "PREFIX=${REGISTRY:?set the variable REGISTRY}/${GITHUB_REPOSITORY_OWNER,,}" >>"$GITHUB_ENV"
      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - uses: azure/setup-helm@v4
      - uses: docker/login-action@v3
        with:
          registry: ${{ vars.REGISTRY }}
          username: ${{ secrets.REGISTRY_USER || github.actor }}
          password: ${{ secrets.REGISTRY_PASSWORD || github.token }}
      - name: Images
        run: |
          build() {
            docker buildx build --platform linux/amd64,linux/arm64 --push \
              --tag "$PREFIX/$1:$VERSION" --file "$2" .
          }
          build freshframe-operator Dockerfile
          build freshframe-inference inference-image/Dockerfile
      - name: Chart, which names those images
        run: |
          sed -i -E "s#^(  (operator|inference): )(freshframe-)#\1$PREFIX/\3#" helm/freshframe/values.yaml
          helm package helm/freshframe
          helm push "freshframe-$VERSION.tgz" "oci://$PREFIX/charts"
