package emergency_test

import (
	"flag"
	"strings"
	"testing"

	"github.com/mcue/mcue/internal/lab/testenv"
)

var rewrite = flag.Bool("rewrite", false, "rewrite the transcripts with what happens now; then review the diff")

// TestTranscripts plays the commands of stage.run.
func TestTranscripts(t *testing.T) {
	testenv.Transcripts(t, "../testdata/transcripts/*.txt", *rewrite, func(t *testing.T, out *strings.Builder) func([]string) {
		s := newStage(t)
		s.out = out
		return s.run
	})
}
