// Package platform is what the agent needs from the device: files that survive
// a crash, a clock that survives a step or a suspend, network interfaces
// that come and go, its position, its button and its service manager.
//
// What needs Linux fails elsewhere with an error that wraps [errors.ErrUnsupported].
package platform
