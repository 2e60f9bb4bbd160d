//go:build !linux

package mcue_test

import (
	"errors"
	"testing"

	"github.com/mcue/mcue"
)

func TestStartNeedsLinux(t *testing.T) {
	_, err := mcue.Start(t.Context(), mcue.Options{Config: "testdata/embedding/device.yaml", StateDir: t.TempDir()})
	if !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}
