//go:build !linux

package api

import (
	"context"
	"errors"
	"net"
)

// Listen needs Linux.
func Listen(_ context.Context, _, _ string) (net.Listener, error) {
	return nil, errors.New("the agent's socket needs Linux")
}
