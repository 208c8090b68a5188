-- neovim as a client, with the manual's settings. Run it from the top of the repository, with eflintc on the PATH.
local function check()
  dofile("editors/neovim.lua")
  local folder = vim.fn.tempname() .. "-loan"
  vim.fn.system({ "eflintc", "new", folder:match("^(.*)/") .. "/loan" })
  folder = folder:match("^(.*)/") .. "/loan"
  vim.cmd("edit " .. vim.fn.fnameescape(folder .. "/scenario.eflint"))
  local scenario = vim.api.nvim_get_current_buf()
  local function has_errors(count)
    return vim.wait(60000, function()
      return #vim.diagnostic.get(scenario) == count
    end)
  end
  local function ask(method, more)
    local place = { textDocument = { uri = vim.uri_from_bufnr(scenario) }, position = { line = 3, character = 1 } }
    return select(2, next(vim.lsp.buf_request_sync(scenario, method, vim.tbl_extend("keep", place, more), 60000))).result
  end

  vim.api.nvim_buf_set_lines(scenario, 3, 4, true, { "lent(Ada, Bo)." })
  assert(has_errors(1), "no error for a misspelt act")
  assert(vim.diagnostic.get(scenario)[1].message:find("did you mean `lend`", 1, true))
  vim.api.nvim_buf_set_lines(scenario, 3, 4, true, { "lend(Ada, Bo)." })
  assert(has_errors(0), "the error stays")

  assert(ask("textDocument/hover", {}).contents.value:find("Holds when", 1, true), "the hover lacks the clause")
  vim.lsp.util.apply_workspace_edit(ask("textDocument/rename", { newName = "hand-out" }), "utf-16")
  vim.cmd("silent wall")
  assert(vim.fn.system({ "eflintc", "run", folder .. "/scenario.eflint" }):find("hand-out(Ada, Bo)", 1, true))
  assert(vim.v.shell_error == 0, "the renamed program fails")
end

local passed, why = pcall(check)
print(passed and "neovim got diagnostics, hover and rename\n" or why)
vim.cmd(passed and "qall!" or "cquit")
