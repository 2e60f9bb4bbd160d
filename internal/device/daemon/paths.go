package daemon

import (
	"cmp"
	"os"
	"path/filepath"
)

const systemSocket = "/run/mcue/mcue.sock"

// Paths says where an agent's files are.
type Paths struct {
	Config, StateDir, Socket string
}

// DefaultPaths returns the environment's choice, else the system's places for root and the XDG places for anyone else.
func DefaultPaths() Paths {
	paths := Paths{Config: "/etc/mcue/device.yaml", StateDir: "/var/lib/mcue", Socket: systemSocket}
	if home, err := os.UserHomeDir(); err == nil && os.Geteuid() != 0 {
		paths.Config = filepath.Join(cmp.Or(os.Getenv("XDG_CONFIG_HOME"), filepath.Join(home, ".config")), "mcue", "device.yaml")
		state := cmp.Or(os.Getenv("XDG_STATE_HOME"), filepath.Join(home, ".local", "state"))
		paths.StateDir = filepath.Join(state, "mcue")
		paths.Socket = filepath.Join(cmp.Or(os.Getenv("XDG_RUNTIME_DIR"), state), "mcue", "mcue.sock")
	}
	return Paths{
		Config:   cmp.Or(os.Getenv("MCUE_CONFIG"), paths.Config),
		StateDir: cmp.Or(os.Getenv("MCUE_STATE_DIR"), paths.StateDir),
		Socket:   cmp.Or(os.Getenv("MCUE_SOCKET"), paths.Socket),
	}
}

// FindSocket returns the socket that a command should try: the user's own agent's, else the system's if there is one.
func FindSocket() string {
	own := DefaultPaths().Socket
	if _, err := os.Stat(own); err != nil && os.Getenv("MCUE_SOCKET") == "" {
		if _, err := os.Stat(filepath.Dir(systemSocket)); err == nil {
			return systemSocket
		}
	}
	return own
}
