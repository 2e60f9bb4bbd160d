// Package nslan builds private networks for drills, tests and benchmarks.
//
// Every host and every bridge lives in a network namespace of its own, held
// only by a file descriptor. Nothing touches the caller's interfaces, and
// nothing outlives the process.
package nslan

import "errors"

// ErrNoNamespaces is wrapped by every error that means "not on this system".
var ErrNoNamespaces = errors.New("network namespaces are not available")
