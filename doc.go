// Package mcue runs the agent inside a Go program, or connects to one that is running.
package mcue
