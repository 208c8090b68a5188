local client
vim.api.nvim_create_autocmd({ "BufRead", "BufNewFile" }, {
  pattern = { "*.eflint", "eflint.toml" },
  callback = function(event)
    client = client or vim.lsp.start_client({ name = "eflintc", cmd = { "eflintc", "lsp" } })
    vim.lsp.buf_attach_client(event.buf, client)
  end,
})
