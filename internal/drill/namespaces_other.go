//go:build !linux

package drill

import (
	"github.com/mcue/mcue/internal/lan"
	"github.com/mcue/mcue/internal/scenario"
)

// InNamespaces needs Linux.
func InNamespaces(*scenario.Scenario) (Field, error) { return nil, lan.ErrNoNamespaces }
