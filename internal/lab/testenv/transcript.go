package testenv

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// Transcripts plays each file that matches a pattern. A line that starts with ">" is a command, the indented
// lines after it are what must happen, and any other is a comment. With rewrite, the files take what does happen.
// stage returns the function that carries out one file's commands, and writes what follows from them.
func Transcripts(t *testing.T, pattern string, rewrite bool, stage func(*testing.T, *strings.Builder) func(words []string)) {
	files, err := filepath.Glob(pattern)
	if err != nil || len(files) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			var got strings.Builder
			want := ReadFile(t, file)
			run := stage(t, &got)
			for line := range strings.Lines(want) {
				if !strings.HasPrefix(line, " ") {
					got.WriteString(line)
				}
				if command, ok := strings.CutPrefix(line, ">"); ok {
					run(strings.Fields(command))
				}
			}
			if rewrite {
				Must(t, os.WriteFile(file, []byte(got.String()), 0o600))
			} else if diff := cmp.Diff(want, got.String()); diff != "" {
				t.Errorf("-want +got:\n%s", diff)
			}
		})
	}
}
