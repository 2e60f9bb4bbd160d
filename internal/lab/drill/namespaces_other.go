//go:build !linux

package drill

import (
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/scenario"
)

// InNamespaces needs Linux.
func InNamespaces(*scenario.Scenario) (Field, error) { return nil, nslan.ErrNoNamespaces }
