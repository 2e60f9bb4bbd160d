// Package packaging_test tests the parts of packaging/build that need no build. packaging/check tries the packages.
package packaging_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mcue/mcue/internal/lab/testenv"
)

// run runs one of this folder's scripts in another folder, and returns all that it printed and its exit code.
func run(t *testing.T, folder, script string, args ...string) (output string, code int) {
	t.Helper()
	path, err := filepath.Abs(script)
	testenv.Must(t, err)
	cmd := exec.CommandContext(t.Context(), path, args...)
	cmd.Dir = folder
	printed, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return string(printed), cmd.ProcessState.ExitCode()
}

// tree returns a new folder with the given files, which are by path.
func tree(t *testing.T, files map[string]string) string {
	root := t.TempDir()
	for name, content := range files {
		path := filepath.Join(root, name)
		testenv.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		testenv.Must(t, os.WriteFile(path, []byte(content), 0o600))
	}
	return root
}

func TestBuildRefusesWrongUsage(t *testing.T) {
	for _, args := range []string{"--arch mips", "--arch=", "--arch", "--fast", "one two"} {
		output, code := run(t, t.TempDir(), "build", strings.Fields(args)...)
		if code != 2 || !strings.Contains(output, "[--arch amd64|arm64|armv7]") {
			t.Errorf("%s: exit code %d: %s", args, code, output)
		}
	}
}

func TestBrokenLinksAreFoundInEveryForm(t *testing.T) {
	root := tree(t, map[string]string{
		"outside.md":          "",
		"manual/docs/a b.png": "",
		"manual/README.md":    "[a](docs/roles/a.md#top) [b](docs) [c](#here) [d](https://x.example/y) `[e](code)`\n```\n[f](code)\n```\n",
		"manual/docs/roles/a.md": `[up](../../README.md "title") ![picture](../a%20b.png) ![picture](<../a b.png>)
[good](a.md) and [bad](gone.md#part), ![bad](gone.png)
[label]: gone.yaml
<img src="gone.svg">
[out](../../../outside.md) [absolute](/etc)
`,
	})
	const want = `docs/roles/a.md:2: the link to gone.md#part is broken
docs/roles/a.md:2: the link to gone.png is broken
docs/roles/a.md:3: the link to gone.yaml is broken
docs/roles/a.md:4: the link to gone.svg is broken
docs/roles/a.md:5: the link to ../../../outside.md is broken
docs/roles/a.md:5: the link to /etc is broken
`
	output, code := run(t, root, "check-links", "manual")
	if diff := cmp.Diff(want, output); diff != "" || code != 1 {
		t.Errorf("exit code %d\n%s", code, diff)
	}
}

func TestTheManualIsCopiedWithoutSecrets(t *testing.T) {
	shipped := map[string]bool{
		"README.md":                                true,
		"docs/roles/tester.md":                     true,
		"docs/docs_test.go":                        false,
		"announce/companion.cddl":                  true,
		"internal/control/api/openapi.yaml":        true,
		"examples/fleet/fleet.yaml":                true,
		"examples/fleet/fleet.secrets/signing.pem": false,
		"examples/fleet/fleet.state/alerts":        false,
		"examples/fleet/bundles/a.bundle":          false,
		"examples/partners/mutual-aid.key":         false,
	}
	files := make(map[string]string)
	for name := range shipped {
		files[name] = ""
	}
	stage := t.TempDir()
	if output, code := run(t, tree(t, files), "copy-manual", stage); code != 0 {
		t.Fatal(output)
	}
	shipped["openapi.yaml"] = true
	for name, want := range shipped {
		if _, err := os.Stat(filepath.Join(stage, name)); (err == nil) != want {
			t.Errorf("%s: %v; want shipped = %v", name, err, want)
		}
	}
}

func TestNoticesAreThoseOfWhatIsLinked(t *testing.T) {
	root := tree(t, map[string]string{
		"go.mod": `module app
go 1.26
require (
	x.example/used v1.0.0
	x.example/unused v1.0.0
)
replace x.example/used => ./used
replace x.example/unused => ./unused
`,
		"main.go":                 "package main\nimport _ \"x.example/used/borrowed/code\"\nfunc main() {}\n",
		"used/go.mod":             "module x.example/used\n",
		"used/License.txt":        "the licence of the module",
		"used/NOTICE":             "the notice of the module",
		"used/borrowed/LICENSE":   "the licence of borrowed code",
		"used/borrowed/code/a.go": "package code\n",
		"used/other/LICENSE":      "NOT LINKED",
		"unused/go.mod":           "module x.example/unused\n",
		"unused/LICENSE":          "NOT LINKED",
	})
	output, code := run(t, root, "notices", ".")
	if code != 0 || strings.Contains(output, "NOT LINKED") {
		t.Fatalf("exit code %d: %s", code, output)
	}
	for _, want := range []string{"The Go Authors", "licence of the module", "notice of the module", "licence of borrowed code"} {
		if !strings.Contains(output, want) {
			t.Errorf("%q is missing", want)
		}
	}

	testenv.Must(t, os.Remove(filepath.Join(root, "used/License.txt")))
	output, code = run(t, root, "notices", ".")
	if code != 1 || !strings.Contains(output, "x.example/used v1.0.0 has no licence file") {
		t.Errorf("without a licence: exit code %d: %s", code, output)
	}
}
