// Package testenv holds the few helpers that tests of every package share.
package testenv

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"
)

// Skip skips a test that this machine cannot run. In CI, where everything is installed, it fails instead.
func Skip(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf("cannot skip in CI: %s", reason)
	}
	tb.Skip(reason)
}

// Program returns the path of a program that the test needs, or skips it.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Skip(tb, name+" is not installed")
	}
	return path
}

// Must ends the test on an error.
func Must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Patience is far longer than anything should take: tests assert what happens, and benchmarks how fast.
const Patience = 30 * time.Second

// Eventually waits for a condition, and ends the test if it does not come.
func Eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Reference returns the path of a file in the reference material beside the checkout, or skips the test.
// It holds the 3GPP schemas and third-party samples, which we may not redistribute.
func Reference(tb testing.TB, name string) string {
	tb.Helper()
	_, file, _, _ := runtime.Caller(0)
	path := filepath.Join(filepath.Dir(file), "..", "..", "..", "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		Skip(tb, "the reference file "+name+" is not beside the checkout")
	}
	return path
}

// ValidateXML checks a document against the 3GPP schemas with xmllint.
func ValidateXML(tb testing.TB, document []byte) {
	tb.Helper()
	xmllint := Program(tb, "xmllint")
	schema := Reference(tb, "3gpp/xsd/all.xsd")
	cmd := exec.CommandContext(tb.Context(), xmllint, "--nonet", "--noout", "--schema", schema, "-")
	cmd.Stdin = bytes.NewReader(document)
	if output, err := cmd.CombinedOutput(); err != nil {
		tb.Errorf("%v\n%s\n%s", err, output, document)
	}
}

// WriteFiles writes files, given as name and content in turn, to a new folder. It returns the path of the first.
func WriteFiles(tb testing.TB, namesAndContents ...string) string {
	tb.Helper()
	dir := tb.TempDir()
	for file := range slices.Chunk(namesAndContents, 2) {
		Must(tb, os.WriteFile(filepath.Join(dir, file[0]), []byte(file[1]), 0o600))
	}
	return filepath.Join(dir, namesAndContents[0])
}

// ReadFile returns a file's content.
func ReadFile(tb testing.TB, path string) string {
	tb.Helper()
	data, err := os.ReadFile(path)
	Must(tb, err)
	return string(data)
}

// Glob returns the files that match, and ends the test if there are none.
func Glob(tb testing.TB, pattern string) []string {
	tb.Helper()
	files, err := filepath.Glob(pattern)
	if len(files) == 0 {
		tb.Fatalf("nothing matches %s: %v", pattern, err)
	}
	return files
}
