//go:build !unix

package hooks

import "os/exec"

func killWithChildren(*exec.Cmd) {}
