//go:build !linux

package nslan

import (
	"context"
	"fmt"
)

// InSandbox is false without Linux.
func InSandbox() bool { return false }

// RunSandboxed needs Linux.
func RunSandboxed(context.Context, []string) (int, error) {
	return 0, fmt.Errorf("%w: they need Linux", ErrNoNamespaces)
}
